/** The number formats in which a backend may keep a weight, under the names that safetensors and GGUF give them. */

/** Each packs `values` numbers into a block of `bytes`. The native kernels number them in this order. */
export const STORED_FORMATS = {
  F32: { values: 1, bytes: 4 },
  F16: { values: 1, bytes: 2 },
  BF16: { values: 1, bytes: 2 },
  Q8_0: { values: 32, bytes: 34 },
  Q4_0: { values: 32, bytes: 18 },
  Q4_1: { values: 32, bytes: 20 },
  Q4_K: { values: 256, bytes: 144 },
  Q5_K: { values: 256, bytes: 176 },
  Q6_K: { values: 256, bytes: 210 },
} as const;

/** The name of one. */
export type StoredFormat = keyof typeof STORED_FORMATS;

/** The bytes that `count` values take. */
export function storedBytes(format: StoredFormat, count: number): number {
  return count / STORED_FORMATS[format].values * STORED_FORMATS[format].bytes;
}
