/** BoRA's update in float64, written from the paper's equations and sharing no code with the adapter. */
import { multiply, singularValues, type Values } from "../../base/algebra.ts";
import { TunebookError } from "../../base/errors.ts";
import { type Options, whole } from "../../base/options.ts";
import { sum } from "../../base/statistics.ts";

/** m, n, r and b. */
export interface Sizes {
  outputs: number;
  inputs: number;
  rank: number;
  blocks: number;
}

/** A is [r, n], B is [m, r], and `diagonals` is [b, b, r]. */
export interface Factors extends Sizes {
  a: Values;
  b: Values;
  diagonals: Values;
}

/** The options that choose an instance. */
export const SIZE_OPTIONS: Options<Sizes> = {
  outputs: whole(64, "The layer's outputs m", { min: 2, max: 512 }),
  inputs: whole(32, "Its inputs n", { min: 2, max: 512 }),
  rank: whole(4, "The rank r", { min: 1, max: 32 }),
  blocks: whole(4, "The number b of blocks", { min: 2, max: 32 }),
};

/** Sizes from (m, n, r, b). */
export function sized(outputs: number, inputs: number, rank: number, blocks: number): Sizes {
  if (outputs % blocks === 0 && inputs % blocks === 0) return { outputs, inputs, rank, blocks };
  throw new TunebookError(
    `Cannot cut ${outputs}×${inputs} into ${blocks} blocks: set "blocks" to a divisor of both`,
  );
}

/** The user's sizes, then a square layer and two where b·r exceeds a side. */
export function instances({ outputs, inputs, rank, blocks }: Sizes): Sizes[] {
  return [
    sized(outputs, inputs, rank, blocks),
    sized(48, 48, 2, 4),
    sized(32, 64, 4, 16),
    sized(16, 16, 4, 8),
  ];
}

/** Sizes in words. */
export function describe({ outputs, inputs, rank, blocks }: Sizes): string {
  return `${outputs}×${inputs}, r = ${rank}, b = ${blocks}`;
}

/** Eq. 5. */
export function diagonalsOf(sigma: Values): Float64Array {
  const values = Float64Array.from(sigma),
    mean = sum(values, (x) => Math.abs(x)) / values.length;
  return values.map((x) => Math.exp(x / mean));
}

/** Factors with entries from `entry`, and diagonals from `diagonal`. */
export function drawFactors(sizes: Sizes, entry: () => number, diagonal: () => number): Factors {
  const { outputs, inputs, rank, blocks } = sizes;
  return {
    ...sizes,
    a: Float64Array.from({ length: rank * inputs }, entry),
    b: Float64Array.from({ length: outputs * rank }, entry),
    diagonals: Float64Array.from({ length: blocks ** 2 * rank }, diagonal),
  };
}

/** Diagonals whose entry k for the pair (i, j) is `value(i, j, k)`. */
export function tabulate(
  { blocks, rank }: Sizes,
  value: (i: number, j: number, k: number) => number,
): Float64Array {
  return Float64Array.from({ length: blocks ** 2 * rank }, (_, at) => {
    const pair = Math.floor(at / rank);
    return value(Math.floor(pair / blocks), pair % blocks, at % rank);
  });
}

/** Eq. 4 without its scale: [m, n]. */
export function blockUpdate({ outputs, inputs, rank, blocks, a, b, diagonals }: Factors): Float64Array {
  return new Float64Array(outputs * inputs).map((_, at) => {
    const row = Math.floor(at / inputs), column = at % inputs;
    const pair = Math.floor(row * blocks / outputs) * blocks + Math.floor(column * blocks / inputs);
    let sum = 0;
    for (let k = 0; k < rank; k++) {
      sum += b[row * rank + k] * diagonals[pair * rank + k] * a[k * inputs + column];
    }
    return sum;
  });
}

/** Eq. 6: B′ is [m, br], Σ′ is [br, br] and A′ is [br, n]. */
export function threeFactors(factors: Factors): Record<"left" | "middle" | "right", Float64Array> {
  const { outputs, inputs, rank, blocks, a, b, diagonals } = factors, inner = blocks * rank;
  const [left, middle, right] = [outputs, inner, inputs].map((side) => new Float64Array(side * inner));
  for (let k = 0; k < rank; k++) {
    const within = (index: number, side: number): number => Math.floor(index * blocks / side) * rank + k;
    for (let p = 0; p < outputs; p++) left[p * inner + within(p, outputs)] = b[p * rank + k];
    for (let q = 0; q < inputs; q++) right[within(q, inputs) * inputs + q] = a[k * inputs + q];
    for (let i = 0; i < blocks; i++) {
      for (let j = 0; j < blocks; j++) {
        middle[(i * rank + k) * inner + j * rank + k] = diagonals[(i * blocks + j) * rank + k];
      }
    }
  }
  return { left, middle, right };
}

/** B′Σ′A′ */
export function factoredUpdate(factors: Factors): Float64Array {
  const { left, middle, right } = threeFactors(factors), inner = factors.blocks * factors.rank;
  return multiply(multiply(left, middle, inner), right, inner);
}

/** The number of singular values that lie well above float64 rounding. */
export function exactRank(matrix: Values, rows: number): number {
  const values = singularValues(matrix, rows), side = Math.max(rows, matrix.length / rows);
  return values.filter((value) => value > 16 * side * Number.EPSILON * values[0]).length;
}
