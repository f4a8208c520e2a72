/** Each operation in plain float64 loops, from its definition. */
import type { AttentionLayout } from "../../../lib/gpu/ops/attention.ts";
import { type Array64, sizeOf, tabulate } from "./check.ts";

export function sum(count: number, term: (index: number) => number): number {
  let total = 0;
  for (let i = 0; i < count; i++) total += term(i);
  return total;
}

export const matrix = (rows: number, columns: number, entry: (row: number, column: number) => number) =>
  tabulate([rows, columns], (i) => entry(Math.floor(i / columns), i % columns));

export function linear({ x, weight, bias }: Record<string, Array64>): Array64 {
  const [outputs, inputs] = weight.shape.slice(-2), [rows, width] = x.shape, a = x.values, b = weight.values;
  return matrix(rows, b.length / inputs, (row, column) => {
    const start = row * width + Math.floor(column / outputs) * inputs;
    let total = bias?.values[column] ?? 0;
    for (let p = 0; p < inputs; p++) total += a[start + p] * b[column * inputs + p];
    return total;
  });
}

/** Φ(x) = ½ + φ(x) · Σ x²ⁿ⁺¹ / (2n + 1)!! */
export function normalCdf(x: number): number {
  if (Math.abs(x) > 9) return x > 0 ? 1 : 0;
  let total = 0;
  for (let term = x, n = 1; Math.abs(term) > 1e-18 * Math.abs(total); term *= x * x / (n += 2)) total += term;
  return 0.5 + total * Math.exp(-x * x / 2) / Math.sqrt(2 * Math.PI);
}

export const ACTIVATIONS = {
  gelu: (x: number) => x * normalCdf(x),
  geluTanh: (x: number) => x / 2 * (1 + Math.tanh(Math.sqrt(2 / Math.PI) * (x + 0.044715 * x ** 3))),
  relu: (x: number) => Math.max(x, 0),
  silu: (x: number) => x / (1 + Math.exp(-x)),
};

export function normalize({ x, weight, bias }: Record<string, Array64>, centred: boolean, epsilon: number) {
  const width = x.shape.at(-1)!, values = new Float64Array(x.values.length);
  for (let at = 0; at < values.length; at += width) {
    const mean = centred ? sum(width, (j) => x.values[at + j]) / width : 0;
    const spread = Math.sqrt(sum(width, (j) => (x.values[at + j] - mean) ** 2) / width + epsilon);
    for (let j = 0; j < width; j++) {
      values[at + j] = (x.values[at + j] - mean) / spread * (weight?.values[j] ?? 1) + (bias?.values[j] ?? 0);
    }
  }
  return { shape: x.shape, values };
}

function logSumExp(values: Float64Array): number {
  const most = values.reduce((a, b) => Math.max(a, b));
  return most + Math.log(sum(values.length, (i) => Math.exp(values[i] - most)));
}

export function crossEntropy({ shape: [rows, width], values }: Array64, targets: Int32Array): Array64 {
  return tabulate(
    [rows],
    (r) => logSumExp(values.subarray(r * width, (r + 1) * width)) - values[r * width + targets[r]],
  );
}

export function attention({ q, k, v }: Record<string, Array64>, layout: AttentionLayout): Array64 {
  const { queryOffsets, keyOffsets, visible, heads, keyHeads, scale } = layout, size = q.shape[1] / heads;
  const values = new Float64Array(q.values.length);
  for (let s = 0; s + 1 < queryOffsets.length; s++) {
    for (let row = queryOffsets[s]; row < queryOffsets[s + 1]; row++) {
      for (let head = 0; head < heads; head++) {
        const at = (row * heads + head) * size, all = keyOffsets[s + 1] - keyOffsets[s];
        const reach = visible?.[row] ?? all, first = Math.max(0, reach - (layout.window ?? reach));
        const keys = Math.min(reach, all) - first, { cap } = layout;
        const capped = (score: number) => cap ? cap * Math.tanh(score / cap) : score;
        const keyAt = (j: number) =>
          ((keyOffsets[s] + first + j) * keyHeads + Math.floor(head * keyHeads / heads)) * size;
        const scores = tabulate(
          [keys],
          (j) => capped(scale * sum(size, (d) => q.values[at + d] * k.values[keyAt(j) + d])),
        );
        const total = logSumExp(scores.values),
          weights = scores.values.map((score) => Math.exp(score - total));
        for (let d = 0; d < size; d++) values[at + d] = sum(keys, (j) => weights[j] * v.values[keyAt(j) + d]);
      }
    }
  }
  return { shape: q.shape, values };
}

const coordinates = (index: number, shape: number[]) =>
  shape.map((length, axis) => Math.floor(index / sizeOf(shape.slice(axis + 1))) % length);

/** Reads at coordinates aligned on the right. An axis of length 1 is broadcast. */
export function read({ shape, values }: Array64, at: number[]): number {
  const lead = at.length - shape.length;
  return values[
    shape.reduce((index, length, axis) => index * length + (length === 1 ? 0 : at[lead + axis]), 0)
  ];
}

export const byCoordinates = (shape: number[], entry: (at: number[]) => number) =>
  tabulate(shape, (i) => entry(coordinates(i, shape)));

export function broadcastShape(a: number[], b: number[]): number[] {
  const rank = Math.max(a.length, b.length);
  return Array.from({ length: rank }, (_, axis) => Math.max(a.at(axis - rank) ?? 1, b.at(axis - rank) ?? 1));
}

export function sumAxes(x: Array64, axes: number[], keepDims: boolean): Array64 {
  const kept = x.shape.map((length, axis) => axes.includes(axis) ? 1 : length);
  const values = new Float64Array(sizeOf(kept));
  x.values.forEach((value, i) => {
    values[coordinates(i, x.shape).reduce((index, at, axis) => index * kept[axis] + at % kept[axis], 0)] +=
      value;
  });
  return { shape: keepDims ? kept : kept.filter((_, axis) => !axes.includes(axis)), values };
}
