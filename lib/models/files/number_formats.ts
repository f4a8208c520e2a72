import { STORED_FORMATS } from "../../gpu/formats.ts";

/** How a stored number format packs `values` numbers into `bytes` bytes, and how to widen them. */
export interface NumberFormat {
  values: number;
  bytes: number;
  /** `stored` starts its own buffer, and may be reused for the result. */
  decode(stored: Uint8Array): Float32Array;
}

/** The most numbers in one tensor: 8 GiB as float32. Qwen2-72B's embedding has 1.25 billion. */
export const MAX_TENSOR_VALUES = 2 ** 31;

let halfTable: Float32Array | undefined;

/** The value of each of the 65,536 half-precision bit patterns. */
function halves(): Float32Array {
  return halfTable ??= new Float32Array(new Float16Array(new Uint16Array(2 ** 16).map((_, i) => i).buffer));
}

function decodeF16(stored: Uint8Array): Float32Array {
  const [bits, table] = [new Uint16Array(stored.buffer), halves()];
  const result = new Float32Array(bits.length);
  for (let i = 0; i < bits.length; i++) result[i] = table[bits[i]];
  return result;
}

function decodeBF16(stored: Uint8Array): Float32Array {
  const bits = new Uint16Array(stored.buffer);
  const result = new Uint32Array(bits.length);
  for (let i = 0; i < bits.length; i++) result[i] = bits[i] << 16;
  return new Float32Array(result.buffer);
}

/** A block is a half-precision scale, then 32 signed bytes. */
function decodeQ8(stored: Uint8Array): Float32Array {
  const [bits, signed, table] = [new Uint16Array(stored.buffer), new Int8Array(stored.buffer), halves()];
  const result = new Float32Array(stored.length / 34 * 32);
  for (let from = 0, to = 0; from < stored.length; from += 34, to += 32) {
    const scale = table[bits[from / 2]];
    for (let i = 0; i < 32; i++) result[to + i] = scale * signed[from + 2 + i];
  }
  return result;
}

/** A block is a scale, in Q4_1 a minimum, then 16 bytes: low nibbles are values 0–15, high ones 16–31. */
function decodeQ4(stored: Uint8Array, hasMinimum: boolean): Float32Array {
  const [bits, table] = [new Uint16Array(stored.buffer), halves()];
  const [head, centre] = hasMinimum ? [4, 0] : [2, 8];
  const result = new Float32Array(stored.length / (head + 16) * 32);
  for (let from = 0, to = 0; from < stored.length; from += head + 16, to += 32) {
    const scale = table[bits[from / 2]];
    const minimum = hasMinimum ? table[bits[from / 2 + 1]] : -0; // adding −0 changes nothing, not even a zero's sign
    for (let i = 0; i < 16; i++) {
      const pair = stored[from + head + i];
      result[to + i] = scale * ((pair & 15) - centre) + minimum;
      result[to + i + 16] = scale * ((pair >> 4) - centre) + minimum;
    }
  }
  return result;
}

/**
 * A block of 256 is two half-precision factors, a 6-bit scale and minimum for each group of 32, in Q5_K 32 bytes of
 * fifth bits, and then 128 bytes in which two groups share each run of 32.
 */
function decodeK(stored: Uint8Array, hasFifthBits: boolean): Float32Array {
  const [bits, table] = [new Uint16Array(stored.buffer), halves()], head = hasFifthBits ? 48 : 16;
  const result = new Float32Array(stored.length / (head + 128) * 256);
  for (let from = 0, to = 0; from < stored.length; from += head + 128) {
    for (let group = 0; group < 8; group++, to += 32) {
      const at = from + 4 + group, low = from + head + (group >> 1) * 32, shift = 4 * (group & 1);
      const step = group < 4 ? stored[at] & 63 : stored[at + 4] & 15 | stored[at - 4] >> 6 << 4;
      const offset = group < 4 ? stored[at + 4] & 63 : stored[at + 4] >> 4 | stored[at] >> 6 << 4;
      const scale = table[bits[from / 2]] * step, minimum = table[bits[from / 2 + 1]] * offset;
      for (let i = 0; i < 32; i++) {
        const fifth = hasFifthBits ? stored[from + 16 + i] >> group & 1 : 0;
        result[to + i] = scale * (stored[low + i] >> shift & 15 | fifth << 4) - minimum;
      }
    }
  }
  return result;
}

/** A block of 256 is 128 bytes of low nibbles, 64 of high pairs of bits, a signed scale for each 16, and a factor. */
function decodeQ6(stored: Uint8Array): Float32Array {
  const [bits, signed, table] = [new Uint16Array(stored.buffer), new Int8Array(stored.buffer), halves()];
  const result = new Float32Array(stored.length / 210 * 256);
  for (let from = 0, to = 0; from < stored.length; from += 210) {
    for (let group = 0; group < 8; group++, to += 32) {
      const low = from + (group >> 2) * 64 + (group & 1) * 32, high = from + 128 + (group >> 2) * 32;
      for (let i = 0; i < 32; i++) {
        const code = stored[low + i] >> 2 * (group & 2) & 15 | (stored[high + i] >> 2 * (group & 3) & 3) << 4;
        result[to + i] = table[bits[from / 2 + 104]] * signed[from + 192 + 2 * group + (i >> 4)] *
          (code - 32);
      }
    }
  }
  return result;
}

/** The formats that can be read, under the names that safetensors and GGUF give them. */
export const FORMATS: Readonly<Record<string, NumberFormat>> = {
  F64: { values: 1, bytes: 8, decode: (stored) => new Float32Array(new Float64Array(stored.buffer)) },
  F32: { ...STORED_FORMATS.F32, decode: (stored) => new Float32Array(stored.buffer) },
  F16: { ...STORED_FORMATS.F16, decode: decodeF16 },
  BF16: { ...STORED_FORMATS.BF16, decode: decodeBF16 },
  Q8_0: { ...STORED_FORMATS.Q8_0, decode: decodeQ8 },
  Q4_0: { ...STORED_FORMATS.Q4_0, decode: (stored) => decodeQ4(stored, false) },
  Q4_1: { ...STORED_FORMATS.Q4_1, decode: (stored) => decodeQ4(stored, true) },
  Q4_K: { ...STORED_FORMATS.Q4_K, decode: (stored) => decodeK(stored, false) },
  Q5_K: { ...STORED_FORMATS.Q5_K, decode: (stored) => decodeK(stored, true) },
  Q6_K: { ...STORED_FORMATS.Q6_K, decode: decodeQ6 },
};

/** The number of values in a tensor of this shape. */
export function countOf(shape: readonly number[]): number {
  return shape.includes(0) ? 0 : shape.reduce((count, side) => count * side, 1);
}
