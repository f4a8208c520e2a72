/** Sums and reads at flat indices. The stock shaders read an index as a float32, and so miss those above 2²⁴. */
import { implement } from "../../kernel.ts";
import { AddAt, checkSupport, TakeAt } from "../../ops/sparse.ts";
import { WGSL, type WgslBackend } from "../backend.ts";
import type { Shader } from "../shader.ts";

const ADD_AT: Shader = { name: "addAt", per: "thread", main: "out[indices(i)] += values(i);" };
const TAKE_AT: Shader = { name: "takeAt", per: "thread", main: "out[i] = x(indices(i));" };

/** Registers them. */
export function registerSparse(): void {
  implement(WGSL, AddAt, ({ base, indices, values }, _, gpu: WgslBackend) => {
    checkSupport(indices, values);
    const out = gpu.editable(base, base !== values);
    gpu.run(ADD_AT, { items: indices.size, outputs: { out }, inputs: { indices, values } });
    return out;
  });

  implement(WGSL, TakeAt, ({ x, indices }, _, gpu: WgslBackend) => {
    checkSupport(indices);
    const out = gpu.empty(indices.shape);
    gpu.run(TAKE_AT, { items: indices.size, outputs: { out }, inputs: { x, indices } });
    return out;
  });
}
