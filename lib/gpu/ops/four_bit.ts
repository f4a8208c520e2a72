/**
 * Weights in the 4-bit NormalFloat format of "QLoRA: Efficient Finetuning of Quantized LLMs". Each run of 64 values
 * has one float32 scale, its largest magnitude, and each value is the nearest of 16 levels: 4.5 bits a value in all.
 */
import { defineKernel, type Kernel } from "../kernel.ts";
import { roundsProducts } from "../precision.ts";
import { withGradient } from "../tape.ts";
import { type Tensor, tf } from "../tf.ts";
import { linear, LinearInputGradient, product } from "./linear.ts";

/** Quantiles of the normal distribution, scaled to [−1, 1], with an exact zero. */
// deno-fmt-ignore
export const LEVELS: Float32Array = Float32Array.of(
  -1, -0.6961928009986877, -0.5250730514526367, -0.39491748809814453,
  -0.28444138169288635, -0.18477343022823334, -0.09105003625154495, 0,
  0.07958029955625534, 0.16093020141124725, 0.24611230194568634, 0.33791524171829224,
  0.44070982933044434, 0.5626170039176941, 0.7229568362236023, 1,
);

/** The values that share a scale, and the int32 words that hold their codes. */
export const RUN = 64, WORDS = RUN / 8;

const BOUNDS = LEVELS.slice(1).map((level, i) => (level + LEVELS[i]) / 2);

/** `codes` is int32 [runs · 8], with value i in bits 4·(i mod 8) and up of word ⌊i / 8⌋; `scales` is [runs]. */
export type FourBit = { codes: Tensor; scales: Tensor };

/** The bytes that hold `size` values. */
export function fourBitBytes(size: number): number {
  return 4 * (WORDS + 1) * Math.ceil(size / RUN);
}

/** Rounds finite values to four bits. */
export function packFourBit(values: Float32Array): FourBit {
  const scales = new Float32Array(Math.ceil(values.length / RUN)),
    codes = new Int32Array(scales.length * WORDS);
  for (let run = 0; run < scales.length; run++) {
    const end = Math.min(values.length, (run + 1) * RUN);
    let most = 0;
    for (let i = run * RUN; i < end; i++) most = Math.max(most, Math.abs(values[i]));
    scales[run] = most;
    const inverse = most > 0 ? 1 / most : 0;
    for (let i = run * RUN; i < end; i++) {
      const unit = values[i] * inverse;
      let code = 8 * +(unit > BOUNDS[7]); // a binary search with no branch to mispredict
      code += 4 * +(unit > BOUNDS[code + 3]);
      code += 2 * +(unit > BOUNDS[code + 1]);
      code += +(unit > BOUNDS[code]);
      codes[i >> 3] |= code << 4 * (i & 7);
    }
  }
  return { codes: tf.tensor1d(codes, "int32"), scales: tf.tensor1d(scales) };
}

/** Refuses codes and scales that were not packed from values of this shape. */
export function checkFourBit({ codes, scales }: FourBit, shape: number[]): void {
  const runs = Math.ceil(tf.util.sizeFromShape(shape) / RUN);
  if (codes.dtype === "int32" && codes.size === runs * WORDS && scales.size === runs) return;
  throw new RangeError(
    `Cannot unpack [${shape}] from codes of [${codes.shape}] and scales of [${scales.shape}]`,
  );
}

/** The values, as float32 of this `shape`. */
export const UnpackFourBit: Kernel<FourBit, { shape: number[] }> = defineKernel(
  "UnpackFourBit",
  ({ codes, scales }, { shape }) => {
    checkFourBit({ codes, scales }, shape);
    // Float32 holds 16 bits exactly but not 32, so each word is taken in halves.
    const halves = tf.tidy(() => {
      const half = tf.scalar(2 ** 16, "int32"), high = tf.floorDiv(codes, half);
      return tf.reshape(tf.cast(tf.stack([tf.sub(codes, tf.mul(high, half)), high], 1), "float32"), [-1, 1]);
    });
    const digits = tf.tidy(() => {
      const shifted = tf.floor(tf.mul(halves, [1, 16 ** -1, 16 ** -2, 16 ** -3]));
      return tf.cast(tf.sub(shifted, tf.mul(tf.floor(tf.mul(shifted, 1 / 16)), 16)), "int32");
    });
    const levels = tf.reshape(tf.gather(tf.tensor1d(LEVELS), tf.reshape(digits, [-1])), [-1, RUN]);
    const values = tf.reshape(tf.mul(levels, tf.reshape(scales, [-1, 1])), [-1]);
    return tf.reshape(tf.slice(values, 0, tf.util.sizeFromShape(shape)), shape);
  },
);

/** x·Wᵀ + b for a frozen W of this `shape`. W is unpacked for one product at a time, forward and backward. */
export function fourBitLinear(x: Tensor, packed: FourBit, shape: number[], bias?: Tensor): Tensor {
  const weight = (): Tensor => UnpackFourBit(packed, { shape }), rounded = roundsProducts(shape);
  return withGradient({ x, bias }, () => tf.tidy(() => linear(x, weight(), bias)), (wanted) => ({
    backward: (dy) => ({
      x: wanted.x && product(LinearInputGradient, { dy, weight: weight() }, { rounded }),
      bias: wanted.bias && tf.sum(dy, 0),
    }),
  }));
}
