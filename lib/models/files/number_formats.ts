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

/** The formats that can be read, under the names that safetensors and GGUF give them. */
export const FORMATS: Readonly<Record<string, NumberFormat>> = {
  F64: { values: 1, bytes: 8, decode: (stored) => new Float32Array(new Float64Array(stored.buffer)) },
  F32: { values: 1, bytes: 4, decode: (stored) => new Float32Array(stored.buffer) },
  F16: { values: 1, bytes: 2, decode: decodeF16 },
  BF16: { values: 1, bytes: 2, decode: decodeBF16 },
  Q8_0: { values: 32, bytes: 34, decode: decodeQ8 },
  Q4_0: { values: 32, bytes: 18, decode: (stored) => decodeQ4(stored, false) },
  Q4_1: { values: 32, bytes: 20, decode: (stored) => decodeQ4(stored, true) },
};

/** The number of values in a tensor of this shape. */
export function countOf(shape: readonly number[]): number {
  return shape.includes(0) ? 0 : shape.reduce((count, side) => count * side, 1);
}
