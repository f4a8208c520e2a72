/** Rounds float32 values to the formats that are written. */
import { TunebookError } from "../../base/errors.ts";

/** The formats that can be written. */
export type WrittenFormat = "F32" | "F16" | "BF16" | "Q8_0";

/** From here on, half precision rounds to infinity. */
const HALF_LIMIT = 65520;

/** To the nearest, and of two as near to the even one. */
function toBfloat(values: Float32Array): Uint16Array {
  const bits = new Uint32Array(values.buffer, values.byteOffset, values.length),
    result = new Uint16Array(bits.length);
  for (let i = 0; i < bits.length; i++) {
    result[i] = Number.isNaN(values[i]) ? 0x7fc0 : bits[i] + 0x7fff + (bits[i] >>> 16 & 1) >>> 16;
  }
  return result;
}

/** As ggml does it: 32 values share the scale that takes their largest to 127, and halves round away from zero. */
function toQ8(values: Float32Array): Int8Array {
  const blocks = new Int8Array(values.length / 32 * 34), scales = new Float16Array(blocks.buffer);
  for (let from = 0, to = 0; from < values.length; from += 32, to += 34) {
    let largest = 0;
    for (let i = 0; i < 32; i++) largest = Math.max(largest, Math.abs(values[from + i]));
    const scale = Math.fround(largest / 127), inverse = scale && Math.fround(1 / scale);
    scales[to / 2] = scale;
    for (let i = 0; i < 32; i++) {
      const steps = Math.fround(values[from + i] * inverse);
      blocks[to + 2 + i] = steps + (steps < 0 ? -0.5 : 0.5);
    }
  }
  return blocks;
}

/** The bytes of the tensor called `name`. Whole numbers are passed through as "F32". */
export function encodeValues(
  name: string,
  values: Float32Array | Int32Array,
  format: WrittenFormat,
): Uint8Array {
  const limit = format === "F16" ? HALF_LIMIT : format === "Q8_0" ? 127 * HALF_LIMIT : undefined;
  for (let i = 0; limit && i < values.length; i++) {
    if (Math.abs(values[i]) < limit) continue;
    throw new TunebookError(
      `Cannot write "${name}" as ${format}: it holds ${values[i]}; save the model as float32`,
    );
  }
  const encode =
    { F32: () => values, F16: () => new Float16Array(values), BF16: toBfloat, Q8_0: toQ8 }[format];
  const { buffer, byteOffset, byteLength } = encode(values as Float32Array);
  return new Uint8Array(buffer, byteOffset, byteLength);
}
