/** The cpu backend's picking of columns and of largest entries. They only move values, so plain loops will do. */
import { implement } from "../../kernel.ts";
import { PutColumns, TakeColumns } from "../../ops/columns.ts";
import { Expand, Prune } from "../../ops/pruned.ts";
import { checkIndices } from "../../ops/rows.ts";
import { signWords } from "../../ops/signs.ts";
import type { Tensor } from "../../tf.ts";
import { SIMD, type SimdBackend } from "../backend.ts";

const integers = (cpu: SimdBackend, { dataId }: Tensor): Int32Array =>
  cpu.data.get(dataId).values as Int32Array;

/** Without its sign bit, a float's bits are ordered as its magnitude. */
const MAGNITUDE = 0x7fffffff;

/** The `count`-th largest magnitude, found 11 bits at a time, and how many entries equal to it are kept. */
function threshold(bits: Int32Array, count: number): { least: number; ties: number } {
  let least = 0, known = 0, ties = count;
  for (const shift of [22, 11, 0]) {
    const counts = new Int32Array(2048);
    for (let i = 0; i < bits.length; i++) {
      const size = bits[i] & MAGNITUDE;
      if ((size & known) === least) counts[size >> shift & 2047]++;
    }
    let digit = 2047;
    while (digit > 0 && counts[digit] < ties) ties -= counts[digit--];
    least |= digit << shift;
    known |= 2047 << shift;
  }
  return { least, ties };
}

/** Registers them. */
export function registerPruningKernels(): void {
  implement(SIMD, TakeColumns, ({ x, columns }, _, cpu: SimdBackend) => {
    const [rows, width] = x.shape as [number, number], count = columns.size;
    checkIndices(integers(cpu, columns), width, "column");
    const out = cpu.empty([rows, count]);
    const places = integers(cpu, columns), source = cpu.floats(x), taken = cpu.floats(out);
    for (let row = 0; row < rows; row++) {
      for (let c = 0; c < count; c++) taken[row * count + c] = source[row * width + places[c]];
    }
    return out;
  });

  implement(SIMD, PutColumns, ({ base, values }, { columns, overwrite }, cpu: SimdBackend) => {
    const [rows, width] = base.shape as [number, number], count = columns.length;
    checkIndices(columns, width, "column");
    if (values.size !== rows * count) {
      throw new RangeError(`Cannot put [${values.shape}] in ${count} columns of [${base.shape}]`);
    }
    const out = cpu.editable(base, overwrite), target = cpu.floats(out), source = cpu.floats(values);
    for (let row = 0; row < rows; row++) {
      for (let c = 0; c < count; c++) target[row * width + columns[c]] = source[row * count + c];
    }
    return out;
  });

  implement(SIMD, Prune, ({ x }, { count }, cpu: SimdBackend) => {
    const out = cpu.empty([count]), kept = cpu.floats(out), source = cpu.floats(x);
    const bits = new Int32Array(source.buffer, source.byteOffset, source.length);
    const words = new Int32Array(signWords(x.size)), cut = threshold(bits, count);
    for (let i = 0, at = 0; i < bits.length; i++) {
      const size = bits[i] & MAGNITUDE;
      if (size < cut.least || size === cut.least && cut.ties-- <= 0) continue;
      kept[at++] = source[i];
      words[i >> 5] |= 1 << (i & 31);
    }
    return [out, cpu.makeTensorInfo([words.length], "int32", words)];
  });

  implement(SIMD, Expand, ({ values, bitmap }, { shape }, cpu: SimdBackend) => {
    const out = cpu.zeros(shape), dense = cpu.floats(out);
    const kept = cpu.floats(values), words = integers(cpu, bitmap);
    for (let w = 0, at = 0; w < words.length; w++) {
      for (let left = words[w]; left !== 0; left &= left - 1) {
        dense[32 * w + 31 - Math.clz32(left & -left)] = kept[at++];
      }
    }
    return out;
  });
}
