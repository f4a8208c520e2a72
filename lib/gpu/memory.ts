/**
 * Counts the bytes of live tensors, on any backend. `tf.memory()` will not do: it has no peak, and it counts a
 * buffer again for every reshape or clone that shares it.
 */
import { type Tensor, tf } from "./tf.ts";

const holders = new WeakMap<object, { tensors: number; bytes: number }>();
const declared = new WeakMap<object, number>();
const meters = new Set<PeakMeter>();
let live = 0;

const engine = tf.engine(), { trackTensor, disposeTensor } = engine;

engine.trackTensor = (tensor: Tensor, backend: tf.KernelBackend): void => {
  trackTensor.call(engine, tensor, backend);
  const held = holders.get(tensor.dataId);
  if (held) return void held.tensors++;
  const bytes = bytesOf(tensor);
  holders.set(tensor.dataId, { tensors: 1, bytes });
  countBytes(bytes);
};

engine.disposeTensor = (tensor: Tensor): void => {
  const held = holders.get(tensor.dataId);
  if (held && --held.tensors === 0) {
    holders.delete(tensor.dataId);
    live -= held.bytes;
  }
  disposeTensor.call(engine, tensor);
};

/** Counts memory that a backend holds outside any tensor. A negative number gives it back. */
export function countBytes(bytes: number): void {
  live += bytes;
  for (const meter of meters) meter.observe();
}

/** A backend calls this before it returns a tensor that does not take four bytes a value. */
export function declareBytes(dataId: object, bytes: number): void {
  declared.set(dataId, bytes);
}

/** The memory that a tensor's values take. */
export function bytesOf({ size, dtype, dataId }: Tensor): number {
  return declared.get(dataId) ?? (dtype === "string" ? 0 : size * tf.util.bytesPerElement(dtype));
}

/** The bytes now held by live tensors, each buffer counted once. */
export function liveBytes(): number {
  return live;
}

/** Follows the most bytes held at one time, above what was live when it was made. */
export class PeakMeter implements Disposable {
  readonly #baseline = live;
  #peak = live;

  constructor() {
    meters.add(this);
  }

  get peakBytes(): number {
    return this.#peak - this.#baseline;
  }

  observe(): void {
    this.#peak = Math.max(this.#peak, live);
  }

  [Symbol.dispose](): void {
    meters.delete(this);
  }
}

/** Disposes `tensor` when the enclosing block ends: `using _ = owned(tensor)`. For use across an `await`. */
export function owned(tensor: tf.TensorContainer): Disposable {
  return { [Symbol.dispose]: () => tf.dispose(tensor) };
}

/** Reads what `compute` returns, and frees it and everything made on the way. */
export async function valuesOf(compute: () => Tensor): Promise<Float32Array> {
  const tensor = tf.tidy(compute);
  using _ = owned(tensor);
  return await tensor.data() as Float32Array;
}
