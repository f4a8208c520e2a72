/** The cpu backend's 8-bit Adam. It works in place, one block at a time, so the moments never exist as floats. */
import { implement } from "../../kernel.ts";
import { BLOCK, checkQuantized, type Code, CODES, QuantizedAdam } from "../../ops/quantized.ts";
import type { tf } from "../../tf.ts";
import { SIMD, type SimdBackend } from "../backend.ts";

/** One moment of one block, as floats and as their bits. */
class Moment {
  readonly values = new Float32Array(BLOCK);
  readonly #bits = new Uint32Array(this.values.buffer);
  /** For the upper 16 bits of a float, the byte of the least value that has them. The search goes on from there. */
  readonly #starts = new Uint8Array(2 ** 16);

  constructor(readonly code: Code) {
    for (let upper = 0; upper < 2 ** 16; upper++) {
      this.#bits[0] = upper << 16 | (upper >> 15 ? 0xffff : 0);
      for (let stride = 128; stride >= 1; stride >>= 1) {
        if (this.values[0] > code.floors[this.#starts[upper] + stride]) this.#starts[upper] += stride;
      }
    }
  }

  /** Rounds the values into `bytes` from `at` on, and returns their scale. */
  store(bytes: Uint8Array, at: number): number {
    const { values, code: { floors } } = this, bits = this.#bits, starts = this.#starts;
    let scale = 0;
    for (let j = 0; j < BLOCK; j++) scale = Math.max(scale, Math.abs(values[j]));
    const divisor = Math.max(scale, 1e-37);
    for (let j = 0; j < BLOCK; j++) {
      values[j] /= divisor;
      let byte = starts[bits[j] >>> 16];
      while (byte < 255 && values[j] > floors[byte + 1]) byte++;
      bytes[at + j] = byte;
    }
    return scale;
  }
}

function editableWords(cpu: SimdBackend, { dataId, shape }: tf.TensorInfo): tf.TensorInfo {
  const { refCount, values } = cpu.data.get(dataId);
  if (refCount > 1) return cpu.makeTensorInfo(shape, "int32", values);
  cpu.incRef(dataId);
  return { dataId, shape, dtype: "int32" };
}

/** Registers it. */
export function registerQuantizedKernels(): void {
  let moments: Moment[] | undefined;
  implement(SIMD, QuantizedAdam, (inputs, attrs, cpu: SimdBackend) => {
    checkQuantized(inputs);
    const { beta1, beta2, keep, rate, correction, epsilon } = attrs, gradient = cpu.floats(inputs.gradient);
    const results = [
      cpu.editable(inputs.weight, true),
      editableWords(cpu, inputs.words),
      cpu.editable(inputs.scales, true),
    ];
    const weight = cpu.floats(results[0]), scales = cpu.floats(results[2]), blocks = scales.length / 2;
    const { buffer, byteOffset, byteLength } = cpu.data.get(results[1].dataId).values as Int32Array;
    const bytes = new Uint8Array(buffer, byteOffset, byteLength), half = blocks * BLOCK;
    const [first, second] = moments ??= CODES.map((code) => new Moment(code));
    const [m, v] = [first.values, second.values], [signed, unsigned] = CODES.map(({ levels }) => levels);
    for (let block = 0; block < blocks; block++) {
      const at = block * BLOCK, count = Math.min(BLOCK, weight.length - at);
      const kept1 = beta1 * scales[block], kept2 = beta2 * scales[blocks + block];
      for (let j = 0, i = at; j < count; j++, i++) {
        const g = gradient[i];
        m[j] = kept1 * signed[bytes[i]] + (1 - beta1) * g;
        v[j] = kept2 * unsigned[bytes[half + i]] + (1 - beta2) * g * g;
        weight[i] = keep * weight[i] - rate * m[j] / (correction * Math.sqrt(v[j]) + epsilon);
      }
      m.fill(0, count);
      v.fill(0, count);
      scales[block] = first.store(bytes, at);
      scales[blocks + block] = second.store(bytes, half + at);
    }
    return results;
  });
}
