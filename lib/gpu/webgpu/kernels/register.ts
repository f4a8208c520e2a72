/** How this backend's kernels enter TensorFlow.js's registry. */
import { implement, type Inputs, type Kernel } from "../../kernel.ts";
import { type Tensor, tf } from "../../tf.ts";
import { WGSL, type WgslBackend } from "../backend.ts";

/** Registers our version of a fused operation. */
export function register<In extends Inputs, Attrs>(
  kernel: Kernel<In, Attrs> | Kernel<In, Attrs, Tensor[]>,
  run: (inputs: In, attrs: Attrs, gpu: WgslBackend) => tf.TensorInfo | tf.TensorInfo[],
): void {
  implement<In, Attrs, WgslBackend>(WGSL, kernel, (inputs, attrs, gpu) => {
    const odd = Object.values(inputs).find((input) => input && input.dtype !== "float32");
    if (odd) throw new TypeError(`Cannot compute on a tensor of ${odd.dtype}: cast it to float32`);
    return run(inputs, attrs, gpu);
  });
}

/** Puts `ours` before a stock kernel, which still runs when `ours` returns nothing. */
export function replaceStock<Attrs>(
  kernelName: string,
  ours: (inputs: Record<string, Tensor>, attrs: Attrs, gpu: WgslBackend) => tf.TensorInfo | undefined,
): void {
  const stock = tf.getKernel(kernelName, WGSL).kernelFunc;
  tf.unregisterKernel(kernelName, WGSL);
  tf.registerKernel({
    kernelName,
    backendName: WGSL,
    kernelFunc: (call) =>
      ours(call.inputs as Record<string, Tensor>, call.attrs as Attrs, call.backend as WgslBackend) ??
        stock(call),
  });
}

/** The shaders trust their sizes, so a mismatch must stop here. */
export function commonSize(size: number, ...tensors: (Tensor | undefined)[]): number {
  const odd = tensors.find((tensor) => tensor && tensor.size !== size);
  if (odd) throw new RangeError(`Cannot combine a tensor of [${odd.shape}] with one of ${size} values`);
  return size;
}
