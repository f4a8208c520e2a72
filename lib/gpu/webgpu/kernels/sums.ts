/** Sums, as a tree of short runs. The stock kernel transposes first, and gives a whole tensor to one workgroup. */
import { Dot } from "../../ops/update.ts";
import { type Tensor, tf } from "../../tf.ts";
import type { WgslBackend } from "../backend.ts";
import type { Shader } from "../shader.ts";
import { commonSize, register, replaceStock } from "./register.ts";

/** Terms that one thread adds. */
const RUN = 64;

/** [outer, count, inner] → [outer, parts, inner], of x or of x ⊙ y. */
const PARTIAL_SUMS: Shader = {
  name: "partialSums",
  per: "thread",
  floats: ["divisor"],
  main: `
    let start = i / p.inner / p.parts * p.count * p.inner + i % p.inner;
    var total = 0.0;
    for (var term = i / p.inner % p.parts; term < p.count; term += p.parts) {
      let at = start + term * p.inner;
      total += x(at) * select(1.0, y(at), has_y);
    }
    out[i] = total / p.divisor;`,
};

interface Sum {
  shape: number[];
  count: number;
  inner: number;
  divisor: number;
}

function sum(gpu: WgslBackend, x: tf.TensorInfo, y: Tensor | undefined, whole: Sum): tf.TensorInfo {
  const { shape, count, inner, divisor } = whole, parts = Math.max(1, Math.ceil(count / RUN));
  const items = tf.util.sizeFromShape(shape) * parts, out = gpu.empty(parts === 1 ? shape : [items]);
  const parameters = { count, inner, parts, divisor: parts === 1 ? divisor : 1 };
  gpu.run(PARTIAL_SUMS, { items, outputs: { out }, inputs: { x, y }, parameters });
  if (parts === 1) return out;
  const total = sum(gpu, out, undefined, { ...whole, count: parts });
  gpu.disposeData(out.dataId);
  return total;
}

/** Registers them. */
export function registerSums(): void {
  register(
    Dot,
    ({ a, b }, _, gpu) => sum(gpu, a, b, { shape: [], count: commonSize(a.size, b), inner: 1, divisor: 1 }),
  );

  // The stock kernel binds every term at once, and an adapter may allow only eight buffers.
  replaceStock(tf.AddN, (terms) =>
    tf.tidy(() => {
      const [first, ...others] = Object.values(terms);
      return others.reduce((total, term) => tf.add(total, term), first.clone());
    }));

  for (const name of [tf.Sum, tf.Mean]) {
    replaceStock<tf.SumAttrs>(name, ({ x }, { axis, keepDims }, gpu) => {
      const axes = tf.util.parseAxisParam(axis, x.shape).toSorted((a, b) => a - b);
      const first = axes[0] ?? 0, end = first + axes.length;
      if (x.dtype !== "float32" || axes.some((axis, i) => axis !== first + i)) return undefined;
      const [count, inner] = [x.shape.slice(first, end), x.shape.slice(end)].map(tf.util.sizeFromShape);
      const shape = x.shape.toSpliced(first, axes.length, ...(keepDims ? axes.map(() => 1) : []));
      return sum(gpu, x, undefined, { shape, count, inner, divisor: name === tf.Mean ? count : 1 });
    });
  }
}
