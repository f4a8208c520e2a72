/** The cpu backend's unpacking of 4-bit weights, which makes nothing but the result. */
import { implement } from "../../kernel.ts";
import { checkFourBit, LEVELS, RUN, UnpackFourBit } from "../../ops/four_bit.ts";
import { SIMD, type SimdBackend } from "../backend.ts";

function unpack(codes: Int32Array, scales: Float32Array, out: Float32Array): void {
  const whole = out.length - out.length % 8, levels = LEVELS;
  for (let i = 0; i < whole; i += 8) {
    const word = codes[i >> 3], scale = scales[i / RUN | 0];
    out[i] = scale * levels[word & 15];
    out[i + 1] = scale * levels[word >> 4 & 15];
    out[i + 2] = scale * levels[word >> 8 & 15];
    out[i + 3] = scale * levels[word >> 12 & 15];
    out[i + 4] = scale * levels[word >> 16 & 15];
    out[i + 5] = scale * levels[word >> 20 & 15];
    out[i + 6] = scale * levels[word >> 24 & 15];
    out[i + 7] = scale * levels[word >> 28 & 15];
  }
  for (let i = whole; i < out.length; i++) {
    out[i] = scales[i / RUN | 0] * levels[codes[i >> 3] >> 4 * (i & 7) & 15];
  }
}

/** Registers it. */
export function registerFourBitKernels(): void {
  implement(SIMD, UnpackFourBit, (packed, { shape }, cpu: SimdBackend) => {
    checkFourBit(packed, shape);
    const out = cpu.empty(shape);
    unpack(
      cpu.data.get(packed.codes.dataId).values as Int32Array,
      cpu.floats(packed.scales),
      cpu.floats(out),
    );
    return out;
  });
}
