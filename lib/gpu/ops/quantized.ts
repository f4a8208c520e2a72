/**
 * Adam with one byte for each moment, after "8-bit Optimizers via Block-wise Quantization". Each block of values is
 * divided by its largest size, and each value is stored as the nearest of 256 levels. Entry i is byte i mod 4 of
 * word ⌊i / 4⌋, and the last block is filled out with zeros.
 */
import { defineKernel, type Kernel } from "../kernel.ts";
import { type Tensor, tf } from "../tf.ts";
import { Adam, type AdamAttrs } from "./update.ts";

/** The values that share a scale. */
export const BLOCK = 256;

/** The paper's dynamic levels: seven decades below 1, evenly filled, each with half as many as the one above. */
function dynamicLevels(signed: boolean): Float32Array {
  const sizes = Array.from({ length: 7 }, (_, decade) => {
    const count = 2 ** (signed ? decade : decade + 1);
    return Array.from({ length: count }, (_, i) => 10 ** (decade - 6) * (0.1 + 0.9 * (i + 0.5) / count));
  }).flat();
  return Float32Array.from([0, 1, ...sizes, ...signed ? sizes.map((size) => -size) : []]).sort();
}

/** A code of 256 rising levels. A value takes the last whose `floor` it is above. */
export interface Code {
  levels: Float32Array;
  floors: Float32Array;
}

function code(signed: boolean): Code {
  const levels = dynamicLevels(signed);
  const floors = levels.map((level, i) => i === 0 ? -2 : (levels[i - 1] + level) / 2);
  // A mean square that rounded to 0 beside a mean that did not would have the next step divide by ε alone.
  if (!signed) floors[1] = 0;
  return { levels, floors };
}

/** The codes of the mean gradient and of its mean square. */
export const CODES: readonly [Code, Code] = [code(true), code(false)];

/** The shapes of the int32 words of both moments of `size` values, and of their blocks' scales. */
export function quantizedShapes(size: number): { words: number[]; scales: number[] } {
  const blocks = Math.ceil(size / BLOCK);
  return { words: [2, blocks * BLOCK / 4], scales: [2, blocks] };
}

/** A weight, its gradient and its two moments. Scales of zero stand for moments of zero. */
export type QuantizedInputs = { weight: Tensor; gradient: Tensor; words: Tensor; scales: Tensor };

/** Refuses moments that belong to a weight of another size. */
export function checkQuantized({ weight, gradient, words, scales }: QuantizedInputs): void {
  const shapes = quantizedShapes(weight.size);
  const fits = `${words.shape}` === `${shapes.words}` && `${scales.shape}` === `${shapes.scales}`;
  if (fits && words.dtype === "int32" && gradient.size === weight.size) return;
  throw new RangeError(
    `Cannot step a weight of [${weight.shape}] with a gradient of [${gradient.shape}], ` +
      `words of [${words.shape}] and scales of [${scales.shape}]`,
  );
}

// Float32 holds 16 bits exactly but not 32, so the portable form works on each word's two halves.
const halfWord = (): Tensor => tf.scalar(2 ** 16, "int32");
const lookUp = (table: Float32Array, places: Tensor): Tensor => tf.gather(table, tf.cast(places, "int32"));

/** The halves of each moment's words, as floats. */
function splitWords(words: Tensor): Tensor[] {
  const high = tf.floorDiv(words, halfWord()), low = tf.sub(words, tf.mul(high, halfWord()));
  return tf.unstack(tf.stack([low, high].map((half) => tf.cast(half, "float32")), 2));
}

/** The way back, from halves in [0, 2¹⁶). */
function joinWords(halves: Tensor[]): Tensor {
  const [low, top] = tf.unstack(tf.stack(halves), 2);
  const high = tf.sub(top, tf.mul(tf.floor(tf.mul(top, 2 ** -15)), 2 ** 16)); // two's complement
  return tf.add(tf.mul(tf.cast(high, "int32"), halfWord()), tf.cast(low, "int32"));
}

function decode(halves: Tensor, scales: Tensor, { levels }: Code): Tensor {
  const shifted = tf.floor(tf.mul(tf.reshape(halves, [-1, 1]), [1, 1 / 256]));
  const bytes = tf.sub(shifted, tf.mul(tf.floor(tf.mul(shifted, 1 / 256)), 256));
  const blocks = tf.reshape(lookUp(levels, tf.reshape(bytes, [-1])), [-1, BLOCK]);
  return tf.reshape(tf.mul(blocks, tf.expandDims(scales, 1)), [-1]);
}

function encode(values: Tensor, { floors }: Code): { halves: Tensor; scales: Tensor } {
  const blocks = tf.reshape(tf.pad(values, [[0, -values.size & BLOCK - 1]]), [-1, BLOCK]);
  const scales = tf.max(tf.abs(blocks), 1);
  const shares = tf.reshape(tf.div(blocks, tf.expandDims(tf.maximum(scales, 1e-37), 1)), [-1]);
  let bytes = tf.fill(shares.shape, 0);
  for (let stride = 128; stride >= 1; stride /= 2) {
    const before = bytes;
    bytes = tf.tidy(() => {
      const above = tf.greater(shares, lookUp(floors, tf.add(before, stride)));
      return tf.add(before, tf.mul(tf.cast(above, "float32"), stride));
    });
    before.dispose();
  }
  return { halves: tf.sum(tf.mul(tf.reshape(bytes, [-1, 2, 2]), [1, 256]), 2), scales };
}

/** One step, from moments not yet rounded. The new weight, words and scales may take the buffers of the old. */
export const QuantizedAdam: Kernel<QuantizedInputs, AdamAttrs, Tensor[]> = defineKernel(
  "QuantizedAdam",
  (inputs, attrs) => {
    checkQuantized(inputs);
    const { weight, gradient, words, scales } = inputs;
    const [stepped, ...moments] = tf.tidy(() => {
      const [first, second] = tf.tidy(() => splitWords(words)).map((halves, i) =>
        tf.tidy(() => {
          const values = decode(halves, tf.unstack(scales)[i], CODES[i]);
          return tf.reshape(tf.slice(values, 0, weight.size), weight.shape);
        })
      );
      return Adam({ weight, first, second, gradient }, attrs);
    });
    const stored = CODES.map((code, i) => tf.tidy(() => encode(tf.reshape(moments[i], [-1]), code)));
    return [
      stepped,
      joinWords(stored.map(({ halves }) => halves)),
      tf.stack(stored.map(({ scales }) => scales)),
    ];
  },
);
