/** Unpacking of 4-bit weights. The stock shaders do integer arithmetic in float32, which loses a word's low codes. */
import { implement } from "../../kernel.ts";
import { checkFourBit, LEVELS, RUN, UnpackFourBit } from "../../ops/four_bit.ts";
import { tf } from "../../tf.ts";
import { WGSL, type WgslBackend } from "../backend.ts";
import type { Shader } from "../shader.ts";

const UNPACK: Shader = {
  name: "unpackFourBit",
  per: "thread",
  helpers: `var<private> levels = array<f32, 16>(${LEVELS.join(", ")});`,
  main: `out[i] = scales(i / ${RUN}u) * levels[(codes(i >> 3u) >> (4u * (i & 7u))) & 15u];`,
};

/** Registers it. */
export function registerFourBit(): void {
  implement(WGSL, UnpackFourBit, (packed, { shape }, gpu: WgslBackend) => {
    checkFourBit(packed, shape);
    const out = gpu.empty(shape);
    gpu.run(UNPACK, { items: tf.util.sizeFromShape(shape), outputs: { out }, inputs: packed });
    return out;
  });
}
