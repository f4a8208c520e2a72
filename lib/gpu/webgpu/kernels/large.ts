/** TensorFlow.js's own shaders bind a tensor whole. Its elementwise ones are given a larger tensor in pieces. */
import { type Tensor, tf } from "../../tf.ts";
import { replaceStock } from "./register.ts";

// deno-fmt-ignore
const ELEMENTWISE = [
  tf.Maximum, tf.Minimum, tf.Pow, tf.Sign, tf.Sqrt, tf.Rsqrt, tf.Exp, tf.Log, tf.Floor, tf.Step, tf.ClipByValue, tf.IsNan,
  tf.Equal, tf.NotEqual, tf.Less, tf.LessEqual, tf.Greater, tf.GreaterEqual, tf.Select,
];

/** Registers them. */
export function registerLarge(): void {
  for (const name of ELEMENTWISE) {
    replaceStock<tf.NamedAttrMap>(name, (inputs, attrs, gpu) => {
      const operands = Object.values(inputs),
        whole = operands.find(({ size }) => 4 * size > gpu.dispatcher.bindingBytes);
      if (!whole || operands.some(({ size }) => size !== whole.size && size !== 1)) return undefined;
      const step = gpu.dispatcher.windowBytes / 16;
      let out: tf.TensorInfo | undefined;
      for (let first = 0; first < whole.size; first += step) {
        tf.tidy(() => {
          const count = Math.min(step, whole.size - first);
          const piece = (x: Tensor): Tensor =>
            x.size === 1 ? x : tf.engine().makeTensorFromTensorInfo(gpu.part(x, first, [count]));
          const pieces = Object.fromEntries(Object.entries(inputs).map(([key, x]) => [key, piece(x)]));
          const result = tf.engine().runKernel<Tensor>(name, pieces, attrs);
          gpu.copyInto(out ??= gpu.empty(whole.shape, result.dtype), first, result);
        });
      }
      return out;
    });
  }
}
