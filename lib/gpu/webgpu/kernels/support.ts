/** Operations on a support, with every index kept as an integer. */
import { implement } from "../../kernel.ts";
import { checkSupport } from "../../ops/sparse.ts";
import { checkOffsets, PutAt, TakeAtRows, UnpackOffsets } from "../../ops/support.ts";
import { WGSL, type WgslBackend } from "../backend.ts";
import type { Shader } from "../shader.ts";

const PUT_AT: Shader = { name: "putAt", per: "thread", main: "out[indices(i)] = values(i);" };

const TAKE_AT_ROWS: Shader = {
  name: "takeAtRows",
  per: "thread",
  main: `
    let row = places(indices(i) / p.width);
    out[i] = 0.0;
    if (row != 0xffffffffu) { out[i] = x(row * p.width + indices(i) % p.width); }`,
};

const UNPACK_OFFSETS: Shader = {
  name: "unpackOffsets",
  per: "thread",
  main: `
    let word = words(i / 2u);
    out[i] = i / p.perChunk * p.chunk + select(word & 0xffffu, (word >> 16u) ^ 0x8000u, i % 2u == 1u);`,
};

/** Registers them. */
export function registerSupport(): void {
  implement(WGSL, PutAt, ({ base, indices, values }, _, gpu: WgslBackend) => {
    checkSupport(indices, values);
    const out = gpu.editable(base, base !== values);
    gpu.run(PUT_AT, { items: indices.size, outputs: { out }, inputs: { indices, values } });
    return out;
  });

  implement(WGSL, TakeAtRows, ({ x, indices }, { places }, gpu: WgslBackend) => {
    checkSupport(indices);
    const out = gpu.empty(indices.shape), parameters = { width: x.shape[1]! };
    gpu.run(TAKE_AT_ROWS, {
      items: indices.size,
      outputs: { out },
      inputs: { x, indices, places },
      parameters,
    });
    return out;
  });

  implement(WGSL, UnpackOffsets, ({ words }, chunking, gpu: WgslBackend) => {
    checkOffsets(words, chunking);
    const { count, chunk, perChunk } = chunking, out = gpu.empty([count], "int32");
    gpu.run(UNPACK_OFFSETS, {
      items: count,
      outputs: { out },
      inputs: { words },
      parameters: { chunk, perChunk },
    });
    return out;
  });
}
