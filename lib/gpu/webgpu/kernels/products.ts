/**
 * Every matrix product, as strides over one shader. The stock kernels cannot write in place, need transposed
 * copies for grouped weights, and add a deep product's parts with atomics.
 */
import { AddProduct, Linear, LinearInputGradient, LinearWeightGradient } from "../../ops/linear.ts";
import { type Tensor, tf } from "../../tf.ts";
import type { WgslBackend } from "../backend.ts";
import { repeated, type Shader } from "../shader.ts";
import { register, replaceStock } from "./register.ts";

/** A workgroup makes TILE × TILE results, 4 × 4 for each thread, from DEPTH terms at a time. */
const TILE = 32, DEPTH = 16;

/** A product within these sizes fills too few tiles to gain by them. */
const SMALL = { depth: 128, results: 4096 };

const STORE = `
  fn store(batch: u32, row: u32, column: u32, total: f32) {
    let at = batch * p.out_batch + row * p.out_row + column;
    out[at] = p.scale * total + base(at) + bias(batch * p.n + column);
  }`;

/** Copies this thread's share of a tile of `x` to workgroup memory, along whichever side is contiguous. */
const stage = (x: string, start: string, size: string): string =>
  repeated(2, (round) =>
    `{
    let place = lane + ${round}u * LANES;
    let term = select(place / 8u, place % ${DEPTH}u, p.${x}_depth == 1u);
    let four = select(place % 8u, place / ${DEPTH}u, p.${x}_depth == 1u);
    var values = vec4f();
    if (done + term < p.k) {
      let sides = min(vec4u(0u, 1u, 2u, 3u) + ${start} + 4u * four, vec4u(${size} - 1u));
      let at = sides * p.${x}_side + batch * p.${x}_batch + (done + term) * p.${x}_depth;
      values = vec4f(${x}(at.x), ${x}(at.y), ${x}(at.z), ${x}(at.w));
    }
    ${x}_tile[term * 8u + four] = values;
  }`);

const TILED: Shader = {
  name: "tiledProduct",
  per: "group",
  floats: ["scale"],
  helpers: `${STORE}
    var<workgroup> a_tile: array<vec4f, ${DEPTH * 8}>;
    var<workgroup> b_tile: array<vec4f, ${DEPTH * 8}>;`,
  main: `
    let across = (p.n + ${TILE - 1}u) / ${TILE}u;
    let down = (p.m + ${TILE - 1}u) / ${TILE}u;
    let batch = group / across / down;
    let top = group / across % down * ${TILE}u;
    let left = group % across * ${TILE}u;
    var totals = mat4x4f();
    for (var done = 0u; done < p.k; done += ${DEPTH}u) {
      ${stage("a", "top", "p.m")}
      ${stage("b", "left", "p.n")}
      workgroupBarrier();
      ${
    repeated(DEPTH, (term) =>
      `{
        let u = a_tile[${term * 8}u + lane / 8u];
        let v = b_tile[${term * 8}u + lane % 8u];
        totals += mat4x4f(u.x * v, u.y * v, u.z * v, u.w * v);
      }`)
  }
      workgroupBarrier();
    }
    for (var entry = 0u; entry < 16u; entry++) {
      let row = top + lane / 8u * 4u + entry / 4u;
      let column = left + lane % 8u * 4u + entry % 4u;
      if (row < p.m && column < p.n) { store(batch, row, column, totals[entry / 4u][entry % 4u]); }
    }`,
};

/** For a product too small or too shallow for tiles, such as a low-rank update. */
const DIRECT: Shader = {
  name: "directProduct",
  per: "thread",
  floats: ["scale"],
  helpers: STORE,
  main: `
    let batch = i / p.n / p.m;
    let row = i / p.n % p.m;
    let column = i % p.n;
    var total = 0.0;
    for (var term = 0u; term < p.k; term++) {
      total += a(batch * p.a_batch + row * p.a_side + term * p.a_depth) *
        b(batch * p.b_batch + column * p.b_side + term * p.b_depth);
    }
    store(batch, row, column, total);`,
};

/** A stack of matrices, with the steps between matrices, along the result's side, and along the sum. */
type Operand = [tensor: Tensor, batch: number, side: number, depth: number];

interface Products {
  /** [m, k] × [k, n] */
  sizes: [batches: number, m: number, n: number, k: number];
  a: Operand;
  b: Operand;
  out: [tensor: tf.TensorInfo, batch: number, row: number];
  scale?: number;
  base?: Tensor;
  bias?: Tensor;
}

function multiply(gpu: WgslBackend, products: Products): tf.TensorInfo {
  const { sizes: [batches, m, n, k], a, b, out, scale = 1, base, bias } = products;
  const tiled = k >= DEPTH && (k > SMALL.depth || m * n > SMALL.results);
  gpu.run(tiled ? TILED : DIRECT, {
    items: batches * (tiled ? Math.ceil(m / TILE) * Math.ceil(n / TILE) : m * n),
    outputs: { out: out[0] },
    inputs: { a: a[0], b: b[0], base, bias },
    // deno-fmt-ignore
    parameters: {
      m, n, k, scale, out_batch: out[1], out_row: out[2],
      a_batch: a[1], a_side: a[2], a_depth: a[3], b_batch: b[1], b_side: b[2], b_depth: b[3],
    },
  });
  return out[0];
}

function weightSizes(shape: number[]): { groups: number; outputs: number; inputs: number } {
  return { groups: shape.length === 3 ? shape[0] : 1, outputs: shape.at(-2)!, inputs: shape.at(-1)! };
}

/** Registers the product kernels, ours and TensorFlow.js's. */
export function registerProducts(): void {
  register(Linear, ({ x, weight, bias }, _, gpu) => {
    const { groups, outputs, inputs } = weightSizes(weight.shape), rows = x.shape[0];
    return multiply(gpu, {
      sizes: [groups, rows, outputs, inputs],
      a: [x, inputs, groups * inputs, 1],
      b: [weight, outputs * inputs, inputs, 1],
      out: [gpu.empty([rows, groups * outputs]), outputs, groups * outputs],
      bias,
    });
  });

  register(LinearInputGradient, ({ dy, weight }, _, gpu) => {
    const { groups, outputs, inputs } = weightSizes(weight.shape), rows = dy.shape[0];
    return multiply(gpu, {
      sizes: [groups, rows, inputs, outputs],
      a: [dy, outputs, groups * outputs, 1],
      b: [weight, outputs * inputs, 1, inputs],
      out: [gpu.empty([rows, groups * inputs]), inputs, groups * inputs],
    });
  });

  register(LinearWeightGradient, ({ dy, x }, { shape }, gpu) => {
    const { groups, outputs, inputs } = weightSizes(shape);
    return multiply(gpu, {
      sizes: [groups, outputs, inputs, x.shape[0]],
      a: [dy, outputs, 1, groups * outputs],
      b: [x, inputs, 1, groups * inputs],
      out: [gpu.empty(shape), outputs * inputs, inputs],
    });
  });

  register(AddProduct, ({ base, left, right }, { scale, overwrite }, gpu) => {
    const { groups, outputs, inputs } = weightSizes(base.shape), rank = left.shape.at(-1)!;
    if (left.size !== groups * outputs * rank || right.size !== groups * inputs * rank) {
      throw new RangeError(
        `Cannot add the product of [${left.shape}] and [${right.shape}] to [${base.shape}]`,
      );
    }
    return multiply(gpu, {
      sizes: [groups, outputs, inputs, rank],
      a: [left, outputs * rank, rank, 1],
      b: [right, inputs * rank, rank, 1],
      out: [gpu.target(base, overwrite && base !== left && base !== right), outputs * inputs, inputs],
      scale,
      base,
    });
  });

  replaceStock<tf.BatchMatMulAttrs>(tf.BatchMatMul, ({ a, b }, { transposeA, transposeB }, gpu) => {
    const sizes = ({ shape }: Tensor, transposed: boolean): number[] =>
      transposed ? shape.slice(-2).reverse() : shape.slice(-2);
    const [m, k] = sizes(a, transposeA), [depth, n] = sizes(b, transposeB);
    if (k !== depth || a.dtype !== "float32") return undefined;
    const outer = tf.broadcast_util.assertAndGetBroadcastShape(a.shape.slice(0, -2), b.shape.slice(0, -2));
    const [batches, aBatches, bBatches] = [outer, a.shape.slice(0, -2), b.shape.slice(0, -2)].map(
      tf.util.sizeFromShape,
    );
    if ([aBatches, bBatches].some((count) => count !== 1 && count !== batches)) {
      const whole = (x: Tensor): Tensor => tf.broadcastTo(x, [...outer, ...x.shape.slice(-2)]);
      return tf.tidy(() => tf.matMul(whole(a), whole(b), transposeA, transposeB));
    }
    return multiply(gpu, {
      sizes: [batches, m, n, k],
      a: [a, aBatches === 1 ? 0 : m * k, transposeA ? 1 : k, transposeA ? m : 1],
      b: [b, bBatches === 1 ? 0 : k * n, transposeB ? k : 1, transposeB ? 1 : n],
      out: [gpu.empty([...outer, m, n]), m * n, n],
    });
  });

  // What a TensorFlow.js dense layer calls. The stock kernel would go straight to the stock product.
  replaceStock<tf._FusedMatMulAttrs>(
    tf._FusedMatMul,
    ({ a, b, bias, preluActivationWeights }, attrs) =>
      tf.tidy(() => {
        const { transposeA, transposeB, activation = "linear", leakyreluAlpha } = attrs;
        const product = tf.matMul(a, b, transposeA, transposeB),
          shifted = bias ? tf.add(product, bias) : product;
        return tf.backend_util.applyActivation(shifted, activation, preluActivationWeights, leakyreluAlpha);
      }),
  );
}
