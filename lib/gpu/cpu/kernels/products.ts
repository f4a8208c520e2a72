/** Every matrix product of the cpu backend, as strides over one routine. */
import { implement, type Inputs, type Kernel } from "../../kernel.ts";
import { AddProduct, Linear, LinearInputGradient, LinearWeightGradient } from "../../ops/linear.ts";
import { type Tensor, tf } from "../../tf.ts";
import { SIMD, type SimdBackend } from "../backend.ts";
import { replaceStock } from "./stock.ts";

/** A stack of matrices: its address, then the steps between matrices, rows and columns, in elements. */
type Operand = [address: number, batch: number, row: number, column: number];

interface Products {
  batches: number;
  /** [m, k] × [k, n] */
  sizes: [m: number, n: number, k: number];
  a: Operand;
  b: Operand;
  c: [address: number, batch: number, row: number];
  scale?: number;
  /** Add to what `c` holds. */
  keep?: boolean;
  bias?: number;
}

/** Multiply-adds below which waking another thread, or calling the BLAS, costs more than it saves. */
const WORTH_SHARING = 2 ** 17;

function multiply({ pool }: SimdBackend, products: Products): void {
  const { batches, sizes: [m, n, k], a, b, c, scale = 1, keep = false, bias = 0 } = products;
  if (batches * m * n === 0) return;
  const useBlas = pool.blas !== undefined && Math.min(m, n, k) >= 4 && m * n * k >= WORTH_SHARING / 8;
  const threads = Math.max(1, Math.min(pool.threads, Math.floor(batches * m * n * k / WORTH_SHARING)));
  // Each block packs the whole of one operand, so cut the side that leaves the smaller one to be packed again.
  const cuts = Math.ceil(threads / batches);
  const rows = m > n ? Math.ceil(m / cuts / 12) * 12 : m, columns = m > n ? n : Math.ceil(n / cuts / 16) * 16;
  const blocks = batches * Math.ceil(m / rows) * Math.ceil(n / columns);
  const grain = Math.ceil(blocks / threads);
  pool.run("products", blocks, grain, m, n, k, rows, columns, ...a, ...b, ...c, scale, +keep, bias, +useBlas);
}

function weightSizes(shape: number[]): { groups: number; outputs: number; inputs: number } {
  return { groups: shape.length === 3 ? shape[0] : 1, outputs: shape.at(-2)!, inputs: shape.at(-1)! };
}

/** Registers the product kernels, ours and TensorFlow.js's. */
export function registerProducts(): void {
  const register = <In extends Inputs, Attrs>(
    kernel: Kernel<In, Attrs>,
    run: (inputs: In, attrs: Attrs, cpu: SimdBackend) => tf.TensorInfo,
  ): void => implement(SIMD, kernel, run);

  register(Linear, ({ x, weight, bias }, _, cpu) => {
    const { groups, outputs, inputs } = weightSizes(weight.shape),
      out = cpu.empty([x.shape[0], groups * outputs]);
    multiply(cpu, {
      batches: groups,
      sizes: [x.shape[0], outputs, inputs],
      a: [cpu.at(x), inputs, groups * inputs, 1],
      b: [cpu.at(weight), outputs * inputs, 1, inputs],
      c: [cpu.at(out), outputs, groups * outputs],
      bias: cpu.at(bias),
    });
    return out;
  });

  register(LinearInputGradient, ({ dy, weight }, _, cpu) => {
    const { groups, outputs, inputs } = weightSizes(weight.shape),
      out = cpu.empty([dy.shape[0], groups * inputs]);
    multiply(cpu, {
      batches: groups,
      sizes: [dy.shape[0], inputs, outputs],
      a: [cpu.at(dy), outputs, groups * outputs, 1],
      b: [cpu.at(weight), outputs * inputs, inputs, 1],
      c: [cpu.at(out), inputs, groups * inputs],
    });
    return out;
  });

  register(LinearWeightGradient, ({ dy, x }, { shape }, cpu) => {
    const { groups, outputs, inputs } = weightSizes(shape), out = cpu.empty(shape);
    multiply(cpu, {
      batches: groups,
      sizes: [outputs, inputs, x.shape[0]],
      a: [cpu.at(dy), outputs, 1, groups * outputs],
      b: [cpu.at(x), inputs, groups * inputs, 1],
      c: [cpu.at(out), outputs * inputs, inputs],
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
      b: [cpu.at(right), inputs * rank, 1, rank],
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
      b: [cpu.at(b), bBatches === 1 ? 0 : k * n, transposeB ? 1 : n, transposeB ? k : 1],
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
