/** The cpu backend's kernels that are matrix products. */
import { implement, type Inputs, type Kernel } from "../../kernel.ts";
import { AddProduct, Linear, LinearInputGradient, LinearWeightGradient } from "../../ops/linear.ts";
import { type Tensor, tf } from "../../tf.ts";
import { SIMD, type SimdBackend } from "../backend.ts";
import { multiply } from "../multiply.ts";
import { replaceStock } from "./stock.ts";

function weightSizes(shape: number[]): { groups: number; outputs: number; inputs: number } {
  return { groups: shape.length === 3 ? shape[0] : 1, outputs: shape.at(-2)!, inputs: shape.at(-1)! };
}

/** Registers the product kernels, ours and TensorFlow.js's. */
export function registerProducts(): void {
  const register = <In extends Inputs, Attrs>(
    kernel: Kernel<In, Attrs>,
    run: (inputs: In, attrs: Attrs, cpu: SimdBackend) => tf.TensorInfo,
  ): void => implement(SIMD, kernel, run);

  register(Linear, ({ x, weight, bias }, { rounded }, cpu) => {
    const { groups, outputs, inputs } = weightSizes(weight.shape),
      out = cpu.empty([x.shape[0], groups * outputs]);
    multiply(cpu, {
      batches: groups,
      sizes: [x.shape[0], outputs, inputs],
      a: [cpu.at(x), inputs, groups * inputs, 1],
      b: [cpu.source(weight), outputs * inputs, 1, inputs],
      c: [cpu.at(out), outputs, groups * outputs],
      bias: cpu.at(bias),
      rounded,
    });
    return out;
  });

  register(LinearInputGradient, ({ dy, weight }, { rounded }, cpu) => {
    const { groups, outputs, inputs } = weightSizes(weight.shape),
      out = cpu.empty([dy.shape[0], groups * inputs]);
    multiply(cpu, {
      batches: groups,
      sizes: [dy.shape[0], inputs, outputs],
      a: [cpu.at(dy), outputs, groups * outputs, 1],
      b: [cpu.source(weight), outputs * inputs, inputs, 1],
      c: [cpu.at(out), inputs, groups * inputs],
      rounded,
    });
    return out;
  });

  register(LinearWeightGradient, ({ dy, x }, { shape, rounded }, cpu) => {
    const { groups, outputs, inputs } = weightSizes(shape), out = cpu.empty(shape);
    multiply(cpu, {
      batches: groups,
      sizes: [outputs, inputs, x.shape[0]],
      a: [cpu.at(dy), outputs, 1, groups * outputs],
      b: [cpu.plain(x), inputs, groups * inputs, 1],
      c: [cpu.at(out), outputs * inputs, inputs],
      rounded,
    });
    return out;
  });

  register(AddProduct, ({ base, left, right }, { scale, overwrite }, cpu) => {
    const { groups, outputs, inputs } = weightSizes(base.shape), rank = left.shape.at(-1)!;
    if (left.size !== groups * outputs * rank || right.size !== groups * inputs * rank) {
      throw new RangeError(
        `Cannot add the product of [${left.shape}] and [${right.shape}] to [${base.shape}]`,
      );
    }
    const out = cpu.editable(base, overwrite);
    multiply(cpu, {
      batches: groups,
      sizes: [outputs, inputs, rank],
      a: [cpu.at(left), outputs * rank, rank, 1],
      b: [cpu.plain(right), inputs * rank, 1, rank],
      c: [cpu.at(out), outputs * inputs, inputs],
      scale,
      keep: true,
    });
    return out;
  });

  replaceStock<tf.BatchMatMulAttrs>(tf.BatchMatMul, ({ a, b }, { transposeA, transposeB }, cpu) => {
    const sizes = ({ shape }: Tensor, transposed: boolean): number[] =>
      transposed ? shape.slice(-2).reverse() : shape.slice(-2);
    const [m, k] = sizes(a, transposeA), [depth, n] = sizes(b, transposeB);
    const outer = tf.broadcast_util.assertAndGetBroadcastShape(a.shape.slice(0, -2), b.shape.slice(0, -2));
    const batches = tf.util.sizeFromShape(outer), aBatches = a.size / (m * k), bBatches = b.size / (k * n);
    if (k !== depth) return undefined;
    if ([aBatches, bBatches].some((count) => count !== 1 && count !== batches)) {
      // The stock kernel gets a partial broadcast wrong.
      const whole = (x: Tensor): Tensor => tf.broadcastTo(x, [...outer, ...x.shape.slice(-2)]);
      return tf.tidy(() => tf.matMul(whole(a), whole(b), transposeA, transposeB));
    }
    const out = cpu.empty([...outer, m, n]);
    multiply(cpu, {
      batches,
      sizes: [m, n, k],
      a: [cpu.at(a), aBatches === 1 ? 0 : m * k, transposeA ? 1 : k, transposeA ? m : 1],
      b: [cpu.plain(b), bBatches === 1 ? 0 : k * n, transposeB ? 1 : n, transposeB ? k : 1],
      c: [cpu.at(out), m * n, n],
    });
    return out;
  });

  // What a TensorFlow.js dense layer calls. The stock kernel would go straight to the stock product.
  replaceStock<tf._FusedMatMulAttrs>(
    tf._FusedMatMul,
    ({ a, b, bias, preluActivationWeights }, attrs) =>
      tf.tidy(() => {
        const product = tf.matMul(a, b, attrs.transposeA, attrs.transposeB);
        const shifted = bias ? tf.add(product, bias) : product;
        const { activation = "linear", leakyreluAlpha } = attrs;
        return tf.backend_util.applyActivation(shifted, activation, preluActivationWeights, leakyreluAlpha);
      }),
  );
}
