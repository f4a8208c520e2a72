import { untaped } from "./tape.ts";
import { type Tensor, tf } from "./tf.ts";

/** A kernel's tensors by name; optional ones may be left out. */
export type Inputs = Record<string, Tensor | undefined>;

/** One of our fused operations, with no gradient of its own. */
export interface Kernel<In extends Inputs, Attrs, Out extends Tensor | Tensor[] = Tensor> {
  (inputs: In, attrs: Attrs): Out;
  readonly kernelName: string;
  /** Its definition. It leaves its temporary tensors to the caller. */
  portable(inputs: In, attrs: Attrs): Out;
}

/**
 * Defines a fused operation by what it computes in stock TensorFlow.js operations. A backend that can do better
 * registers its own version with {@link implement}; any other runs `portable`.
 */
export function defineKernel<In extends Inputs, Attrs, Out extends Tensor | Tensor[] = Tensor>(
  name: string,
  portable: (inputs: In, attrs: Attrs) => Out,
): Kernel<In, Attrs, Out> {
  const kernelName = `Tunebook${name}`;
  const run = (inputs: In, attrs: Attrs): Out =>
    untaped(() =>
      tf.getKernel(kernelName, tf.getBackend())
        ? tf.engine().runKernel<Out>(kernelName, inputs as tf.NamedTensorMap, attrs as tf.NamedAttrMap)
        : tf.tidy(() => portable(inputs, attrs))
    );
  return Object.assign(run, { kernelName, portable });
}

/** Registers a backend's own version of a fused operation. */
export function implement<In extends Inputs, Attrs, Backend>(
  backendName: string,
  kernel: Kernel<In, Attrs, Tensor> | Kernel<In, Attrs, Tensor[]>,
  run: (inputs: In, attrs: Attrs, backend: Backend) => tf.TensorInfo | tf.TensorInfo[],
): void {
  tf.registerKernel({
    kernelName: kernel.kernelName,
    backendName,
    kernelFunc: ({ inputs, attrs, backend }) => run(inputs as In, attrs as Attrs, backend as Backend),
  });
}
