/**
 * Counter-based noise: entry i of a stream is a pure function of the stream's key and i. So noise is never stored,
 * any part of it can be drawn alone, and it is the same on every backend and in any order of tensors.
 */
import { defineKernel, type Kernel } from "./kernel.ts";
import { type Tensor, tf } from "./tf.ts";

/** Standard normal, or ±1. */
export type Distribution = "gaussian" | "rademacher";

/** A stream of noise: a 64-bit key and a distribution. */
export interface Stream {
  key0: number;
  key1: number;
  distribution: Distribution;
  /** What the key was made of. It lets a backend send the keys of all of a seed's streams at once. */
  origin?: { seed: number | string; name: string };
}

/** The "lowbias32" permutation of 32-bit integers. */
function mix(value: number): number {
  let h = Math.imul(value ^ (value >>> 16), 0x7feb352d);
  h = Math.imul(h ^ (h >>> 15), 0x846ca68b);
  return h ^ (h >>> 16);
}

/** The stream of a seed and a name, such as a step's seed and a weight's name. */
export function stream(seed: number | string, name: string, distribution: Distribution = "gaussian"): Stream {
  const text = `${seed}\0${name}`;
  let key0 = 0x243f6a88, key1 = 0x13198a2e;
  for (let i = 0; i < text.length; i++) {
    key0 = mix(key0 ^ text.charCodeAt(i)) + key1 | 0;
    key1 = mix(key1 + key0 | 0);
  }
  return { key0, key1, distribution, origin: { seed, name } };
}

// deno-fmt-ignore
/** erf⁻¹(x)/x in w = −ln(1 − x²), highest power first: Giles, "Approximating the erfinv function". */
export const INVERSE_ERF: { centre: readonly number[]; tails: readonly number[] } = {
  centre: [ // in w − 2.5, for w < 5
    2.81022636e-8, 3.43273939e-7, -3.5233877e-6, -4.39150654e-6, 2.1858087e-4, -1.25372503e-3, -4.17768164e-3,
    0.246640727, 1.50140941,
  ],
  tails: [ // in √w − 3
    -2.00214257e-4, 1.00950558e-4, 1.34934322e-3, -3.67342844e-3, 5.73950773e-3, -7.6224613e-3, 9.43887047e-3,
    1.00167406, 2.83297682,
  ],
};

/** Entry `index` of a stream: the definition that every backend matches to rounding. Its range is ±5.42. */
export function noiseAt({ key0, key1, distribution }: Stream, index: number): number {
  const bits = mix(mix(index + key0 | 0) ^ key1), sign = bits < 0 ? -1 : 1;
  if (distribution === "rademacher") return sign;
  const tail = ((bits & 0x7fffff) + 0.5) / 2 ** 23; // the chance of a value larger in size
  const w = -Math.log(tail * (2 - tail));
  const [terms, x] = w < 5 ? [INVERSE_ERF.centre, w - 2.5] : [INVERSE_ERF.tails, Math.sqrt(w) - 3];
  return sign * Math.SQRT2 * (1 - tail) * terms.reduce((sum, term) => sum * x + term);
}

/** The settings of {@link AddNoise}. */
export interface NoiseAttrs extends Stream {
  shape: readonly number[];
  scale: number;
  /** Row r of the result draws the noise of row `rows[r]` of a larger table. */
  rows?: Int32Array;
  /** The result may take the buffer of `base`, if no other tensor shares it. */
  overwrite?: boolean;
  /** The result serves one pass. A backend may then draw the noise inside the product that reads it, and copy nothing. */
  transient?: boolean;
  /** The shape is a weight's, and not a batch's, so a kernel that is compiled for it will serve again. */
  fixedShape?: boolean;
}

/** base + scale · z, with a base of zero if there is none. */
export const AddNoise: Kernel<{ base?: Tensor }, NoiseAttrs> = defineKernel("AddNoise", ({ base }, attrs) => {
  const { shape, scale, rows } = attrs, values = new Float32Array(tf.util.sizeFromShape([...shape]));
  const width = values.length / (rows?.length ?? 1);
  for (let i = 0; i < values.length; i++) {
    values[i] = scale * noiseAt(attrs, rows ? rows[Math.floor(i / width)] * width + i % width : i);
  }
  const z = tf.tensor(values, [...shape]);
  return base ? tf.add(base, z) : z;
});

/** The first entries of a stream, times `scale`. */
export function noise(source: Stream, shape: readonly number[], scale = 1): Tensor {
  return AddNoise({}, { ...source, shape, scale });
}
