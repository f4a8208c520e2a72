/** Seeded directions in weight space, and weighted sums of them. None is ever stored. */
import { type Options, whole } from "../../base/options.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { type Distribution, noise, stream } from "../../gpu/noise.ts";
import { Orthonormalize } from "../../gpu/ops/norm.ts";
import { Dot } from "../../gpu/ops/update.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { countValues, type Parameter } from "../../models/parameter.ts";
import type { Combination } from "./entry.ts";
import { LazyNoise, LazyProduct } from "./lazy_tensor.ts";
import type { Estimate, Step } from "./parts.ts";
import type { Direction } from "./probe.ts";

/** The default learning rate of a plain step along dense noise. */
export function zerothOrderRate({ adapter }: Combination): { learningRate: number } {
  return { learningRate: adapter ? 1e-3 : 3e-5 };
}

/** A multiple of the direction that a seed stands for. */
export interface Term {
  seed: string;
  weight: number;
}

/** Makes Σ weight · z(seed). */
export type Sampler = (terms: readonly Term[]) => Direction;

/** The seed of a step's direction number `index`. No two steps share one. */
export function directionSeed({ seed }: Step, index: number): string {
  return index === 0 ? String(seed) : `${seed}/${index}`;
}

/** Independent noise on every value. */
export function denseSampler(distribution: Distribution = "gaussian"): Sampler {
  return (terms) => ({ name, shape }) =>
    new LazyNoise(
      shape,
      terms.map(({ seed, weight }) => ({ stream: stream(seed, name, distribution), weight })),
    );
}

/** The sum of squares of a tensor made for each parameter. Only one exists at a time. */
export function squaredNorms(
  trainable: readonly Parameter[],
  tensorOf: (parameter: Parameter) => Tensor,
): Promise<Float32Array> {
  const square = (x: Tensor): Tensor => Dot({ a: x, b: x }, {});
  return valuesOf(() => tf.stack(trainable.map((parameter) => tf.tidy(() => square(tensorOf(parameter))))));
}

/** What scales a direction onto the sphere of radius √d. */
export async function sphereFactor(trainable: readonly Parameter[], direction: Direction): Promise<number> {
  const squares = await squaredNorms(trainable, (parameter) => direction(parameter).dense());
  return Math.sqrt(countValues(trainable) / squares.reduce((sum, square) => sum + square));
}

/** The estimate whose gradient is `direction`. */
export function estimateAlong(trainable: readonly Parameter[], direction: Direction, loss: number): Estimate {
  return { loss, forEach: (sink) => trainable.forEach((p) => tf.tidy(() => sink(p, direction(p)))) };
}

/** The settings of SubZero's subspaces. */
export interface SubspaceOptions {
  subspaceRank: number;
  subspaceSteps: number;
}

/** Their options. */
export const SUBSPACE: Options<SubspaceOptions> = {
  subspaceRank: whole(32, "The size r of a matrix's random core", { min: 1, max: 1024 }),
  subspaceSteps: whole(50, "The steps for which a subspace is kept", { min: 1 }),
};

/**
 * SubZero's directions: U·Z·Vᵀ for a matrix, with a Gaussian r×r core Z between orthonormal U and V that last for
 * some steps. It is scaled to the length of dense noise, so that ε and η keep their meaning. Only the seed of U
 * and V is kept. Vectors, and matrices no wider than r, get dense noise.
 */
export function subspaceSampler(step: Step, { subspaceRank: rank, subspaceSteps }: SubspaceOptions): Sampler {
  const { values } = step.state, dense = denseSampler();
  if (step.index % subspaceSteps === 0 || values.subspaceSeed === undefined) values.subspaceSeed = step.seed;
  const seed = values.subspaceSeed as number;
  const basis = (name: string, size: number): Tensor =>
    tf.reshape(Orthonormalize({ x: noise(stream(seed, name), [1, rank, size]) }, {}), [rank, size]);
  return (terms) => (parameter) => {
    const { name, shape } = parameter, [rows, columns] = shape;
    if (shape.length !== 2 || Math.min(rows, columns) <= rank) return dense(terms)(parameter);
    const cores = terms.map(({ seed, weight }) => ({ stream: stream(seed, name), weight }));
    const [left, right] = tf.tidy(() => [
      tf.matMul(basis(`left ${name}`, rows), new LazyNoise([rank, rank], cores).dense(), true), // [rows, r]
      tf.transpose(basis(`right ${name}`, columns)), // [columns, r]
    ]);
    return new LazyProduct(shape, left, right, Math.sqrt(rows * columns) / rank);
  };
}
