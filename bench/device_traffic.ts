/** Counts what crosses to a GPU, at the calls that leave TensorFlow.js. */
import { DEVICE_INTEGERS } from "../lib/gpu/cuda/operands.ts";
import { INT32, TENSORFLOW } from "../lib/gpu/cuda/execute.ts";
import type { Binding, Handle, NodeBackend } from "../lib/gpu/cuda/package.ts";
import { tf } from "../lib/gpu/tf.ts";

/** What some work asked of the device. */
export interface Traffic {
  /** WebGPU's dispatches, copies and clears, or TensorFlow's operations, of which a compiled function is one. */
  launches: number;
  /** Copies of a tensor from the host. The parameters of a launch are part of the launch. */
  uploads: number;
  valuesRead: number;
}

// deno-lint-ignore no-explicit-any
type Listener = (args: any[], result: any) => void;

function listen(owner: object, method: string, listener: Listener): Disposable {
  const original = Reflect.get(owner, method);
  Reflect.set(owner, method, function (this: unknown, ...args: unknown[]) {
    const result = original.apply(this, args);
    listener(args, result);
    return result;
  });
  return { [Symbol.dispose]: () => void Reflect.set(owner, method, original) };
}

function watchWebGpu(traffic: Traffic): Disposable[] {
  return [
    listen(GPUComputePassEncoder.prototype, "dispatchWorkgroups", () => traffic.launches++),
    listen(GPUCommandEncoder.prototype, "copyBufferToBuffer", () => traffic.launches++),
    listen(GPUCommandEncoder.prototype, "clearBuffer", () => traffic.launches++),
    listen(
      GPUQueue.prototype,
      "writeBuffer",
      ([{ usage }]) => traffic.uploads += +!(usage & GPUBufferUsage.UNIFORM),
    ),
    listen(GPUBuffer.prototype, "getMappedRange", (_, range) => traffic.valuesRead += range.byteLength / 4),
  ];
}

/** The int32 tensors that would be on a GPU, with their sizes. The addon leaves those that it makes on the host. */
const onDevice = new Map<number, number>();
const onHost = new Set<number>();
let counted: Traffic | undefined;
let isWatching = false;

/**
 * With no GPU, the copies are inferred from where TensorFlow's GPU kernels want their operands. An operation that
 * gives int32 from int32 runs on the host, so it reads what is on the device, and its result must be sent back.
 */
function watchTensorFlow(backend: NodeBackend): void {
  if (isWatching) return;
  // The addon's own methods cannot be replaced.
  const names = Object.getOwnPropertyNames(backend.binding);
  const watched = Object.fromEntries(
    names.map((name) => [name, Reflect.get(backend.binding, name)]),
  );
  backend.binding = watched as Binding;
  isWatching = true;
  const add = (name: keyof Traffic, count: number): void => void (counted && (counted[name] += count));
  listen(watched, "createTensor", ([, dtype], id) => dtype === INT32 ? onHost.add(id) : add("uploads", 1));
  listen(watched, "deleteTensor", ([id]) => onHost.delete(id) || onDevice.delete(id));
  listen(watched, "tensorDataSync", ([id], values) => onHost.has(id) || add("valuesRead", values.length));
  listen(watched, "executeOp", ([name, , ids], results: Handle[]) => {
    add("launches", 1);
    const isFunction = name.startsWith("Tunebook");
    const wantsDevice = (place: number): boolean =>
      isFunction || name === "Bitcast" || DEVICE_INTEGERS[name] === place;
    (ids as number[]).forEach((id, place) => {
      if (wantsDevice(place)) add("uploads", +onHost.has(id));
      else add("valuesRead", onDevice.get(id) ?? 0);
    });
    const leavesOnDevice = ["Cast", "Bitcast", "TopKV2", "ArgMax", "ArgMin", "GatherV2"].includes(name);
    for (const { id, shape } of results.filter(({ dtype }) => dtype === INT32)) {
      if (leavesOnDevice) onDevice.set(id, tf.util.sizeFromShape(shape));
      else onHost.add(id);
    }
  });
}

/** Runs `prepare`, only to learn where it leaves its tensors, and then counts the traffic of `work`. */
export async function countTraffic(
  prepare: () => Promise<unknown>,
  work: () => Promise<unknown>,
): Promise<Traffic> {
  const traffic = { launches: 0, uploads: 0, valuesRead: 0 }, isCuda = tf.getBackend() === TENSORFLOW;
  if (isCuda) watchTensorFlow(tf.backend() as NodeBackend);
  await prepare();
  using listeners = new DisposableStack();
  for (const listener of isCuda ? [] : watchWebGpu(traffic)) listeners.use(listener);
  counted = traffic;
  listeners.defer(() => counted = undefined);
  await work();
  return traffic;
}
