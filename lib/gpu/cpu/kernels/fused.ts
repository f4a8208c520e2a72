/** The cpu backend's versions of our fused operations, except the products. */
import { storedBytes } from "../../formats.ts";
import { implement, type Inputs, type Kernel } from "../../kernel.ts";
import { AddNoise } from "../../noise.ts";
import { Activate } from "../../ops/activation.ts";
import {
  Attention,
  AttentionGradient,
  type AttentionInputs,
  type AttentionLayout,
  keyRanges,
  longest,
} from "../../ops/attention.ts";
import { DiagonalProduct } from "../../ops/blocks.ts";
import { CrossEntropy } from "../../ops/loss.ts";
import { DEPENDENT_SHARE, Normalize, NormalizeGradient, Orthonormalize } from "../../ops/norm.ts";
import { Rotate } from "../../ops/rotary.ts";
import { AddRows, checkIndices, SliceRows, TakeRows } from "../../ops/rows.ts";
import { Adam, AddScaled, Dot } from "../../ops/update.ts";
import { ChunkSoftmax } from "../../ops/word_loss.ts";
import { type Tensor, tf } from "../../tf.ts";
import { SIMD, type SimdBackend } from "../backend.ts";
import { sourceParameters } from "../multiply.ts";
import { ATTENTION_FLOATS } from "../pool.ts";
import { ELEMENTS } from "./stock.ts";

/** Elements in one task of a kernel with a few dozen operations for each. */
const COSTLY_ELEMENTS = 2 ** 14;

/** The most floats that a kernel adds to a row of attention's probabilities. */
const ROW_PADDING = 32;

const rowsPerTask = (width: number): number => Math.ceil(COSTLY_ELEMENTS / width);

function register<In extends Inputs, Attrs>(
  kernel: Kernel<In, Attrs> | Kernel<In, Attrs, Tensor[]>,
  run: (inputs: In, attrs: Attrs, cpu: SimdBackend) => tf.TensorInfo | tf.TensorInfo[],
): void {
  implement(SIMD, kernel, run);
}

/** The kernels trust their sizes, so a mismatch must stop here. */
export function commonSize(size: number, ...tensors: (Tensor | undefined)[]): number {
  const odd = tensors.find((tensor) => tensor && tensor.size !== size);
  if (odd) throw new RangeError(`Cannot combine a tensor of [${odd.shape}] with one of ${size} values`);
  return size;
}

function attention(
  cpu: SimdBackend,
  { q, k, v }: AttentionInputs,
  layout: AttentionLayout,
  results: number[],
): void {
  const { queryOffsets, keyOffsets, visible, heads, keyHeads, scale, cap = 0 } = layout;
  const { starts, ends } = keyRanges(layout), room = Math.floor(ATTENTION_FLOATS / (cap ? 3 : 2));
  const keys = longest(keyOffsets), size = q.shape[1]! / heads, tasks = (queryOffsets.length - 1) * keyHeads;
  const blockRows = Math.min(visible ? 72 : 144, Math.floor(room / (keys + ROW_PADDING)));
  if (blockRows === 0) {
    throw new RangeError(`Cannot attend to ${keys} keys: the limit is ${room - ROW_PADDING}`);
  }
  const grain = Math.ceil(2 ** 17 * tasks / (q.size * keys));
  cpu.withIndices([queryOffsets, keyOffsets, starts, ends], (...indices) => {
    const tensors = [cpu.at(q), cpu.at(k), cpu.at(v)];
    cpu.pool.run(
      "attention",
      tasks,
      grain,
      ...tensors,
      ...indices,
      heads,
      keyHeads,
      size,
      scale,
      cap,
      blockRows,
      ...results,
    );
  });
}

/** In float64: the work is small, and the result is then orthonormal to float32's last digit. */
function orthonormalize(values: Float32Array, rank: number, width: number): void {
  const dot = (a: Float64Array, b: Float64Array): number => {
    let sum = 0;
    for (let j = 0; j < width; j++) sum += a[j] * b[j];
    return sum;
  };
  for (let start = 0; start < values.length; start += rank * width) {
    const done: Float64Array[] = [];
    for (let at = start; done.length < rank; at += width) {
      const row = new Float64Array(values.subarray(at, at + width)), before = Math.sqrt(dot(row, row));
      for (const earlier of done) {
        const along = dot(row, earlier);
        for (let j = 0; j < width; j++) row[j] -= along * earlier[j];
      }
      const left = Math.sqrt(dot(row, row)), factor = left > DEPENDENT_SHARE * before ? 1 / left : 0;
      for (let j = 0; j < width; j++) values[at + j] = row[j] *= factor;
      done.push(row);
    }
  }
}

/** Registers them. */
export function registerFusedKernels(): void {
  register(Activate, ({ x, dy }, { kind }, cpu) => {
    const size = commonSize(x.size, dy), out = cpu.empty(x.shape);
    cpu.pool.run(kind, size, COSTLY_ELEMENTS, cpu.at(x), cpu.at(dy), cpu.at(out));
    return out;
  });

  register(Normalize, ({ x, weight, bias }, { centred, epsilon }, cpu) => {
    const width = x.shape.at(-1)!,
      out = cpu.empty(x.shape),
      tensors = [cpu.at(x), cpu.at(weight), cpu.at(bias)];
    cpu.pool.run(
      "normalize",
      x.size / width,
      rowsPerTask(width),
      ...tensors,
      width,
      +centred,
      epsilon,
      cpu.at(out),
    );
    return out;
  });

  register(NormalizeGradient, ({ x, weight, dy }, { centred, epsilon }, cpu) => {
    const width = x.shape.at(-1)!, rows = commonSize(x.size, dy) / width, out = cpu.empty(x.shape);
    const tensors = [cpu.at(x), cpu.at(weight), cpu.at(dy)];
    cpu.pool.run(
      "normalizeGradient",
      rows,
      rowsPerTask(width),
      ...tensors,
      width,
      +centred,
      epsilon,
      cpu.at(out),
    );
    return out;
  });

  register(Orthonormalize, ({ x }, _, cpu) => {
    const out = cpu.editable(x);
    orthonormalize(cpu.floats(out), x.shape[1]!, x.shape[2]!);
    return out;
  });

  register(Attention, (inputs, layout, cpu) => {
    const out = cpu.empty(inputs.q.shape);
    attention(cpu, inputs, layout, [cpu.at(out), 0, 0, 0]);
    return out;
  });

  register(AttentionGradient, (inputs, layout, cpu) => {
    const dq = cpu.empty(inputs.q.shape), dk = cpu.zeros(inputs.k.shape), dv = cpu.zeros(inputs.v.shape);
    attention(cpu, inputs, layout, [cpu.at(dq), cpu.at(inputs.dy), cpu.at(dk), cpu.at(dv)]);
    return [dq, dk, dv];
  });

  register(Rotate, ({ x, cosines, sines }, { sign, headSize }, cpu) => {
    const [rows, width] = x.shape as [number, number], half = cosines.shape[1]!, out = cpu.empty(x.shape);
    const tensors = [cpu.at(x), cpu.at(cosines), cpu.at(sines)];
    cpu.pool.run(
      "rotate",
      rows,
      4 * rowsPerTask(width),
      ...tensors,
      width / headSize,
      headSize,
      half,
      sign,
      cpu.at(out),
    );
    return out;
  });

  register(DiagonalProduct, ({ a, b }, { transposeA, transposeB }, cpu) => {
    const layout = (side: Tensor, transposed: boolean): { size: number; depth: number; where: number[] } => {
      const [first, second, width] = side.shape as number[], at = cpu.at(side);
      return transposed
        ? { size: second, depth: first, where: [at, width, second * width] }
        : { size: first, depth: second, where: [at, second * width, width] };
    };
    const left = layout(a, transposeA), right = layout(b, transposeB), width = a.shape[2]!;
    commonSize(right.size * left.depth * width, b);
    const out = cpu.empty([left.size, right.size, width]), grain = Math.ceil(4 * ELEMENTS / b.size);
    const sizes = [right.size, left.depth, width];
    cpu.pool.run("diagonalProduct", left.size, grain, ...sizes, ...left.where, ...right.where, cpu.at(out));
    return out;
  });

  register(CrossEntropy, ({ logits, dy }, { targets }, cpu) => {
    const [rows, width] = logits.shape as [number, number], out = cpu.empty(dy ? logits.shape : [rows]);
    cpu.withIndices([targets], (at) => {
      const inputs = dy ? [cpu.at(logits), at, cpu.at(dy)] : [cpu.at(logits), at];
      cpu.pool.run(
        dy ? "crossEntropyGradient" : "crossEntropy",
        rows,
        rowsPerTask(width),
        ...inputs,
        width,
        cpu.at(out),
      );
    });
    return out;
  });

  register(ChunkSoftmax, ({ logits, targets }, { first, others, cap = 0 }, cpu) => {
    const [rows, width] = logits.shape as [number, number],
      inputs = [cpu.at(logits), cpu.integersAt(targets)];
    commonSize(rows, targets);
    const out = [cpu.empty([rows, 1]), cpu.empty([rows, 1]), ...others ? [cpu.target(logits, true)] : []];
    cpu.pool.run(
      "chunkSoftmax",
      rows,
      rowsPerTask(width),
      ...inputs,
      first,
      width,
      cap,
      cpu.at(out[0]),
      cpu.at(out[1]),
      cpu.at(out[2]),
    );
    return out;
  });

  register(TakeRows, ({ x }, { rows }, cpu) => {
    const width = x.size / x.shape[0], out = cpu.empty([rows.length, ...x.shape.slice(1)]);
    if (cpu.set) {
      const source = sourceParameters(cpu.source(x, width));
      cpu.withIndices(
        [rows],
        (at) =>
          cpu.pool.run(
            "widenRows",
            rows.length,
            4 * rowsPerTask(width),
            ...source,
            at,
            0,
            width,
            cpu.at(out),
          ),
      );
      return out;
    }
    const source = cpu.floats(x), target = cpu.floats(out);
    rows.forEach((row, i) => target.set(source.subarray(row * width, (row + 1) * width), i * width));
    return out;
  });

  register(SliceRows, ({ x }, { first, count }, cpu) => {
    const width = x.shape[1]!, source = cpu.viewable(x);
    if (!source) return tf.slice(x, first, count);
    const address = source.address + storedBytes(source.format, first * width);
    return cpu.view(x, [count, width], { ...source, address });
  });

  register(AddRows, ({ base, values }, { rows, count, scale, overwrite }, cpu) => {
    const width = values.shape[1]!;
    checkIndices(rows, count, "row");
    commonSize(count * width, base);
    commonSize(rows.length * width, values);
    const out = base ? cpu.editable(base, overwrite) : cpu.zeros([count, width]);
    cpu.withIndices(
      [rows],
      (at) => cpu.pool.call("addRows", cpu.at(values), at, rows.length, width, scale, cpu.at(out)),
    );
    return out;
  });

  register(
    AddNoise,
    ({ base }, { shape, scale, rows, key0, key1, distribution, overwrite, transient }, cpu) => {
      const size = commonSize(tf.util.sizeFromShape([...shape]), base),
        signsOnly = distribution === "rademacher";
      const source = transient && !rows && base && cpu.viewable(base);
      if (source) return cpu.view(base, base.shape, { ...source, noise: [key0, key1, +signsOnly, scale] });
      const out = base ? cpu.target(base, overwrite) : cpu.empty(shape), width = size / (rows?.length ?? 1);
      cpu.withIndices([rows], (at) => {
        cpu.pool.run(
          "addNoise",
          size,
          COSTLY_ELEMENTS,
          cpu.at(base),
          at,
          width,
          key0,
          key1,
          +signsOnly,
          scale,
          cpu.at(out),
        );
      });
      return out;
    },
  );

  register(AddScaled, ({ base, x }, { keep, scale, overwrite }, cpu) => {
    const size = commonSize(base.size, x), out = cpu.target(base, overwrite);
    cpu.pool.run("addScaled", size, ELEMENTS, cpu.at(base), keep, cpu.at(x), scale, cpu.at(out));
    return out;
  });

  register(Dot, ({ a, b }, _, cpu) => {
    const size = commonSize(a.size, b), out = cpu.empty([]);
    cpu.pool.call("dotProduct", cpu.at(a), cpu.at(b), size, cpu.at(out));
    return out;
  });

  register(
    Adam,
    ({ weight, first, second, gradient }, { beta1, beta2, keep, rate, correction, epsilon }, cpu) => {
      const size = commonSize(weight.size, first, second, gradient);
      const results = [weight, first, second].map((tensor) => cpu.editable(tensor, true));
      const tensors = [...results, gradient].map((tensor) => cpu.at(tensor));
      const decays = [beta1, 1 - beta1, beta2, 1 - beta2];
      cpu.pool.run("adam", size, ELEMENTS, ...tensors, ...decays, keep, rate, correction, epsilon);
      return results;
    },
  );
}
