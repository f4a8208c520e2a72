/** Random weights in each stored format. */
import { Random } from "../../../lib/base/random.ts";
import { STORED_FORMATS, storedBytes, type StoredFormat } from "../../../lib/gpu/formats.ts";

export const FORMAT_NAMES = Object.keys(STORED_FORMATS) as StoredFormat[];

/** Where a block's half-precision factors lie, and the size that makes its values about 1. */
const FACTORS: Partial<Record<StoredFormat, [offset: number, size: number][]>> = {
  Q8_0: [[0, 1 / 74]],
  Q4_0: [[0, 1 / 4.6]],
  Q4_1: [[0, 1 / 4.6], [2, -7.5 / 4.6]],
  Q4_K: [[0, 1 / 270], [2, 7.5 / 270]],
  Q5_K: [[0, 1 / 560], [2, 15.5 / 560]],
  Q6_K: [[208, 1 / 1370]],
};

/** The bytes of `count` values of about this `deviation`. Every code and scale of a format occurs. */
export function randomStored(
  format: StoredFormat,
  count: number,
  seed: number,
  deviation = 1,
): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(storedBytes(format, count)), view = new DataView(bytes.buffer);
  let state = new Random(seed, format).below(2 ** 31) + 1;
  const uniform = () => { // xorshift, since millions are drawn
    state ^= state << 13, state ^= state >>> 17, state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
  const factors = FACTORS[format], one = new Float32Array(1), halves = new Uint16Array(one.buffer);
  for (let i = 0; !factors && i < count; i++) {
    one[0] = (uniform() - 0.5) * Math.sqrt(12) * deviation;
    if (format === "F32") view.setFloat32(4 * i, one[0], true);
    else if (format === "F16") view.setFloat16(2 * i, one[0], true);
    else view.setUint16(2 * i, halves[1], true);
  }
  for (
    let block = 0, { bytes: size } = STORED_FORMATS[format];
    factors && block < bytes.length;
    block += size
  ) {
    for (let i = 0; i < size; i++) bytes[block + i] = 256 * uniform();
    const scale = deviation * (0.5 + uniform());
    for (const [offset, factor] of factors) view.setFloat16(block + offset, factor * scale, true);
  }
  return bytes;
}
