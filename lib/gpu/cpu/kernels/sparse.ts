/** The cpu backend's sums and reads at flat indices. They touch few entries, so plain loops will do. */
import { implement } from "../../kernel.ts";
import { checkIndices } from "../../ops/rows.ts";
import { AddAt, checkSupport, TakeAt } from "../../ops/sparse.ts";
import type { Tensor } from "../../tf.ts";
import { SIMD, type SimdBackend } from "../backend.ts";

function placesIn(cpu: SimdBackend, { dataId }: Tensor, { size }: Tensor): Int32Array {
  const places = cpu.data.get(dataId).values as Int32Array;
  checkIndices(places, size, "entry");
  return places;
}

/** Registers them. */
export function registerSparseKernels(): void {
  implement(SIMD, AddAt, ({ base, indices, values }, _, cpu: SimdBackend) => {
    checkSupport(indices, values);
    const places = placesIn(cpu, indices, base), terms = cpu.floats(values);
    const out = cpu.editable(base, true), sums = cpu.floats(out);
    for (let t = 0; t < places.length; t++) sums[places[t]] += terms[t];
    return out;
  });

  implement(SIMD, TakeAt, ({ x, indices }, _, cpu: SimdBackend) => {
    checkSupport(indices);
    const places = placesIn(cpu, indices, x), source = cpu.floats(x);
    const out = cpu.empty(indices.shape), taken = cpu.floats(out);
    for (let t = 0; t < places.length; t++) taken[t] = source[places[t]];
    return out;
  });
}
