/** The cpu backend's operations on a support. */
import { implement } from "../../kernel.ts";
import { checkSupport } from "../../ops/sparse.ts";
import { checkOffsets, PutAt, TakeAtRows, UnpackOffsets } from "../../ops/support.ts";
import type { tf } from "../../tf.ts";
import { SIMD, type SimdBackend } from "../backend.ts";

const integers = (cpu: SimdBackend, { dataId }: tf.TensorInfo): Int32Array =>
  cpu.data.get(dataId).values as Int32Array;

/** Registers them. */
export function registerSupportKernels(): void {
  implement(SIMD, PutAt, ({ base, indices, values }, _, cpu: SimdBackend) => {
    checkSupport(indices, values);
    const out = cpu.editable(base, true), target = cpu.floats(out);
    const at = integers(cpu, indices), source = cpu.floats(values);
    for (let t = 0; t < at.length; t++) target[at[t]] = source[t];
    return out;
  });

  implement(SIMD, TakeAtRows, ({ x, indices }, { places }, cpu: SimdBackend) => {
    checkSupport(indices);
    const out = cpu.empty(indices.shape), taken = cpu.floats(out);
    const at = integers(cpu, indices), source = cpu.floats(x), width = x.shape[1]!;
    for (let t = 0; t < at.length; t++) {
      const row = at[t] / width | 0, place = places[row];
      taken[t] = place < 0 ? 0 : source[at[t] + (place - row) * width];
    }
    return out;
  });

  implement(SIMD, UnpackOffsets, ({ words }, chunking, cpu: SimdBackend) => {
    checkOffsets(words, chunking);
    const { count, chunk, perChunk } = chunking, packed = integers(cpu, words);
    // Floats are as wide, and this way no array is made outside the heap.
    const out = cpu.empty([count]), data = cpu.data.get(out.dataId), { buffer, byteOffset } = cpu.floats(out);
    const indices = data.values = new Int32Array(buffer, byteOffset, count);
    for (let t = 0, start = 0; t < count; start += chunk) {
      for (const end = Math.min(t + perChunk, count); t < end; t++) {
        indices[t] = start + (t & 1 ? (packed[t >> 1] >> 16) + 2 ** 15 : packed[t >> 1] & 0xffff);
      }
    }
    return { ...out, dtype: data.dtype = "int32" };
  });
}
