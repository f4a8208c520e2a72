/**
 * Reverse-mode differentiation over TensorFlow.js's own tape nodes and gradients. Its stock driver records every
 * operation and frees nothing until the end. This one records only what depends on a watched tensor, frees each
 * activation as soon as it is used, and hands over each gradient as soon as it is complete.
 */
import { TunebookError } from "../base/errors.ts";
import { liveBytes } from "./memory.ts";
import { type Tensor, tf } from "./tf.ts";

interface TapeNode {
  kernelName: string;
  inputs: Record<string, Tensor | undefined>;
  outputs: Tensor[];
  saved: Tensor[];
  gradient?: (dys: (Tensor | undefined)[]) => Record<string, () => Tensor | undefined>;
}

/** The engine's fields that decide whether and where it records. They are stable in the pinned version. */
interface Recorder {
  gradientDepth: number;
  kernelDepth: number;
  activeTape: { push(node: TapeNode): void } | null;
}

const recorder = (): Recorder => tf.engine().state as unknown as Recorder;

function withRecorder<T>(tape: Recorder["activeTape"], action: () => T): T {
  const state = recorder(), { gradientDepth, activeTape } = state;
  state.gradientDepth = tape ? 1 : 0;
  state.activeTape = tape;
  try {
    return action();
  } finally {
    state.gradientDepth = gradientDepth;
    state.activeTape = activeTape;
  }
}

/** Runs `action` with nothing recorded or saved. What it returns is a constant to any tape. */
export function untaped<T>(action: () => T): T {
  return recorder().gradientDepth === 0 ? action() : withRecorder(null, action);
}

/** Whether operations are being recorded. */
export function isRecording(): boolean {
  return recorder().gradientDepth > 0;
}

/** Whether a gradient will be asked for `tensor`. Under `tf.grad` that is unknown, and so assumed. */
export function needsGradient(tensor: Tensor | undefined): boolean {
  const { gradientDepth, kernelDepth, activeTape } = recorder();
  if (!tensor || gradientDepth === 0 || kernelDepth > 0) return false;
  return activeTape instanceof Tape ? activeTape.tracks(tensor) : true;
}

/** Stock operations that save their inputs, though their gradients read only the shapes. */
const SHAPES_SUFFICE = new Set(
  ["Add", "AddN", "Sub", "Reshape", "ExpandDims", "Slice", "Concat", "Pack", "PadV2", "Sum", "Mean"],
);

/** The saved tensors whose values no wanted gradient reads. A disposed tensor still has its shape. */
function unread({ kernelName, saved }: TapeNode, wanted: Record<string, unknown>): Tensor[] {
  if (SHAPES_SUFFICE.has(kernelName)) return saved;
  // Each factor of a product is read only for the other's gradient, and a numerator only for the divisor's.
  const isProduct = kernelName === "Multiply" || kernelName === "BatchMatMul", [a, b] = saved;
  if (isProduct && !wanted.a) return [b];
  return (isProduct || kernelName === "RealDiv") && !wanted.b ? [a] : [];
}

/** One recorded computation. Dispose it if `backward` is not reached. */
export class Tape implements Disposable {
  #nodes: TapeNode[] = [];
  #tracked = new Set<number>();
  #leaves = new Map<number, { uses: number; receive: (gradient: Tensor) => void }>();
  #gradients = new Map<number, Tensor>();
  #savedBytes = 0;

  /** `receive` borrows the gradient of `tensor`, if the output depends on it. Watching twice changes nothing. */
  watch(tensor: Tensor, receive: (gradient: Tensor) => void): void {
    if (this.#leaves.has(tensor.id)) return;
    this.#tracked.add(tensor.id);
    this.#leaves.set(tensor.id, { uses: 0, receive });
  }

  tracks(tensor: Tensor): boolean {
    return this.#tracked.has(tensor.id);
  }

  /** Runs `forward` and records it. */
  record<T extends tf.TensorContainer>(forward: () => T): T {
    const before = liveBytes(), result = withRecorder(this, () => tf.tidy(forward));
    this.#savedBytes += liveBytes() - before;
    return result;
  }

  /** The bytes that recording left alive: the activations saved for the backward pass, and the results. */
  savedBytes(): number {
    return this.#savedBytes;
  }

  /** Called by the engine for each operation. */
  push(node: TapeNode): void {
    const inputs = Object.entries(node.inputs).filter(([, input]) => input && this.tracks(input));
    const outputs = node.outputs.filter((output) => output.dtype === "float32");
    if (inputs.length === 0 || outputs.length === 0) return tf.dispose(node.saved);
    for (const output of outputs) this.#tracked.add(output.id);
    for (const [, input] of inputs) {
      const leaf = this.#leaves.get(input!.id);
      if (leaf) leaf.uses++;
    }
    const wanted = Object.fromEntries(inputs);
    tf.dispose(unread(node, wanted));
    this.#nodes.push({ ...node, inputs: wanted });
  }

  /** Sends `cotangent`, which is borrowed, back from `output` to the watched tensors. It works once. */
  backward(output: Tensor, cotangent: Tensor): void {
    using _ = this;
    untaped(() => {
      this.#accumulate(output, cotangent.clone());
      this.#deliver(output.id);
      while (this.#nodes.length > 0) {
        const node = this.#nodes.at(-1)!;
        tf.tidy(() => this.#propagate(node));
        tf.dispose(this.#nodes.pop()!.saved);
        for (const { id } of node.outputs) this.#take(id)?.dispose();
        for (const input of Object.values(node.inputs)) {
          const leaf = this.#leaves.get(input!.id);
          if (leaf && --leaf.uses === 0) this.#deliver(input!.id);
        }
      }
    });
  }

  [Symbol.dispose](): void {
    for (const node of this.#nodes.splice(0)) tf.dispose(node.saved);
    tf.dispose([...this.#gradients.values()]);
    this.#gradients.clear();
  }

  #propagate(node: TapeNode): void {
    const dys = node.outputs.map(({ id }) => this.#gradients.get(id));
    if (dys.every((dy) => !dy)) return;
    if (!node.gradient) {
      throw new TunebookError(
        `Cannot backpropagate through "${node.kernelName}", which has no gradient: use a forward-only method such as mezo`,
      );
    }
    const gradients = node.gradient(dys);
    for (const [name, input] of Object.entries(node.inputs)) {
      const gradient = gradients[name]?.();
      // A gradient that is passed straight through is still owned by its first holder.
      if (gradient) this.#accumulate(input!, gradient.kept ? gradient.clone() : gradient);
    }
  }

  #accumulate({ id }: Tensor, gradient: Tensor): void {
    const earlier = this.#gradients.get(id);
    this.#gradients.set(id, tf.keep(earlier ? tf.add(earlier, gradient) : gradient));
    earlier?.dispose();
  }

  #take(id: number): Tensor | undefined {
    const gradient = this.#gradients.get(id);
    this.#gradients.delete(id);
    return gradient;
  }

  #deliver(id: number): void {
    const leaf = this.#leaves.get(id), gradient = this.#gradients.get(id);
    if (!leaf || !gradient) return;
    tf.tidy(() => leaf.receive(gradient));
    this.#take(id)!.dispose();
  }
}

/** How an operation is differentiated, given which of its inputs need a gradient. */
export type Derivative<Name extends string> = (wanted: Record<Name, boolean>) => {
  /** What the backward pass will read. Nothing else outlives the forward pass. */
  save?: Record<string, Tensor | false | undefined>;
  backward(dy: Tensor, saved: Record<string, Tensor>): Partial<Record<Name, Tensor | false>>;
};

/** Runs `forward` as one operation with its own derivative, on our tape or under `tf.grad`. */
export function withGradient<Name extends string>(
  inputs: Record<Name, Tensor | undefined>,
  forward: () => Tensor,
  derivative: Derivative<Name>,
): Tensor {
  const output = untaped(forward);
  if (recorder().gradientDepth === 0) return output;
  const names = Object.keys(inputs) as Name[], needed = names.filter((name) => needsGradient(inputs[name]));
  if (needed.length === 0) return output;

  const wanted = Object.fromEntries(names.map((name) => [name, needed.includes(name)])) as Record<
    Name,
    boolean
  >;
  const { save, backward } = derivative(wanted);
  const saved: Record<string, Tensor> = {};
  for (const [name, tensor] of Object.entries(save ?? {})) {
    if (tensor) saved[name] = untaped(() => tf.keep(tensor.clone()));
  }
  recorder().activeTape!.push({
    id: tf.engine().state.nextTapeNodeId++,
    kernelName: "Custom",
    inputs: Object.fromEntries(needed.map((name) => [name, inputs[name]])),
    outputs: [output],
    saved: Object.values(saved),
    gradient: ([dy]) => {
      const gradients = backward(dy!, saved);
      return Object.fromEntries(needed.map((name) => [name, () => gradients[name] || undefined]));
    },
  } as TapeNode);
  return output;
}
