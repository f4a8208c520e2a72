/**
 * CMA-ES, with the positive weights and rates of "The CMA Evolution Strategy: A Tutorial". As in "CMA-ES with Optimal
 * Covariance Update and Storage Complexity" it keeps a Cholesky factor of the covariance, C = A·Aᵀ, and so needs no
 * eigendecomposition. The weights are the mean of the search, and the learning rate is its starting deviation σ₀.
 */
import { TunebookError } from "../../base/errors.ts";
import { whole } from "../../base/options.ts";
import { yieldToEventLoop } from "../../base/pace.ts";
import { Random } from "../../base/random.ts";
import { mean, sum } from "../../base/statistics.ts";
import { owned } from "../../gpu/memory.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { countValues, type Parameter } from "../../models/parameter.ts";
import type { Entry } from "../core/entry.ts";
import { type Costs, valuesIn } from "../core/footprint.ts";
import { LazyStored } from "../core/lazy_tensor.ts";
import { type Estimator, type Part, part } from "../core/parts.ts";
import { shiftedPass } from "../core/probe.ts";
import type { State } from "../core/state.ts";

/** The factor has d² entries, and a step costs about population · d² operations on the host. */
const MOST_VALUES = 4096;

/** The name of the factor in the state. */
export const FACTOR = "cma.factor";

/** What the search has learned. */
export interface Search {
  /** Aᵀ, row by row: upper triangular. */
  factor: Float64Array;
  /** σ/σ₀ */
  scale: number;
  covariancePath: number[];
  scalePath: number[];
  generation: number;
}

/** The search before its first generation: C = I. */
export function startSearch(d: number): Search {
  const factor = new Float64Array(d * d), zeros = (): number[] => new Array(d).fill(0);
  for (let i = 0; i < d; i++) factor[i * d + i] = 1;
  return { factor, scale: 1, covariancePath: zeros(), scalePath: zeros(), generation: 0 };
}

/** A·z */
export function shaped(factor: Float64Array, z: Float64Array): Float64Array {
  const d = z.length, y = new Float64Array(d);
  for (let j = 0; j < d; j++) for (let i = j; i < d; i++) y[i] += factor[j * d + i] * z[j];
  return y;
}

/** Makes `factor` that of C + weight·v·vᵀ, by Givens rotations. */
function addOuter(factor: Float64Array, v: ArrayLike<number>, weight: number): void {
  const d = v.length, x = Float64Array.from(v, (value) => Math.sqrt(weight) * value);
  for (let j = 0; j < d; j++) {
    const length = Math.hypot(factor[j * d + j], x[j]);
    if (length === 0) continue;
    const cos = factor[j * d + j] / length, sin = x[j] / length;
    for (let i = j; i < d; i++) {
      const entry = factor[j * d + i];
      factor[j * d + i] = cos * entry + sin * x[i];
      x[i] = cos * x[i] - sin * entry;
    }
  }
}

/** Learns from one generation, given its draws z ~ N(0, I) from best to worst. Returns the mean's move over σ₀. */
export function adapt(search: Search, ranked: readonly Float64Array[]): Float64Array {
  const d = ranked[0].length, best = ranked.slice(0, Math.floor(ranked.length / 2));
  const logs = best.map((_, i) => Math.log((ranked.length + 1) / 2 / (i + 1))),
    total = mean(logs) * logs.length;
  const weights = logs.map((log) => log / total), mass = 1 / sum(weights, (w) => w * w); // μ_eff
  const cSigma = (mass + 2) / (d + mass + 5), cPath = (4 + mass / d) / (d + 4 + 2 * mass / d);
  const damping = 1 + 2 * Math.max(0, Math.sqrt((mass - 1) / (d + 1)) - 1) + cSigma;
  const cOne = 2 / ((d + 1.3) ** 2 + mass);
  const cMu = Math.min(1 - cOne, 2 * (mass - 2 + 1 / mass) / ((d + 2) ** 2 + mass));
  const expected = Math.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d * d)); // E‖z‖
  const followed = (path: number[], step: Float64Array, rate: number, pull = 1): number[] =>
    path.map((value, i) => (1 - rate) * value + pull * Math.sqrt(rate * (2 - rate) * mass) * step[i]);

  const { factor, scale } = search, steps = best.map((z) => shaped(factor, z));
  const z = ranked[0].map((_, i) => sum(weights, (weight, k) => weight * best[k][i]));
  const y = shaped(factor, z);
  search.scalePath = followed(search.scalePath, z, cSigma);
  const length = Math.hypot(...search.scalePath) / expected,
    warmth = 1 - (1 - cSigma) ** (2 * ++search.generation);
  // While σ is growing fast, the covariance path rests, or C would grow with it.
  const calm = length / Math.sqrt(warmth) < 1.4 + 2 / (d + 1);
  search.covariancePath = followed(search.covariancePath, y, cPath, +calm);
  search.scale *= Math.exp(cSigma / damping * (length - 1));

  const keep = Math.sqrt(Math.max(0, 1 - cOne - cMu) + (calm ? 0 : cOne * cPath * (2 - cPath)));
  for (let i = 0; i < factor.length; i++) factor[i] *= keep;
  addOuter(factor, search.covariancePath, cOne);
  steps.forEach((step, k) => addOuter(factor, step, cMu * weights[k]));
  return y.map((value) => scale * value);
}

async function readSearch(state: State, d: number): Promise<Search> {
  const factor = state.tensors.get(FACTOR);
  if (!factor) return startSearch(d);
  return { ...state.values.cma as Omit<Search, "factor">, factor: Float64Array.from(await factor.data()) };
}

/** A vector of all the trained values, cut into a new tensor for each parameter. */
function split(values: Float64Array, trainable: readonly Parameter[]): Map<Parameter, Tensor> {
  let end = 0;
  return new Map(trainable.map((parameter) => {
    const own = values.subarray(end, end += parameter.size);
    return [parameter, tf.tensor(Float32Array.from(own), parameter.shape)];
  }));
}

/** One generation. Its "gradient" is the mean's move, negated and over σ₀, for a plain step to take. */
export const cmaEs: Part<Estimator, { population: number }> = part({
  population: whole(
    0,
    "The forward passes λ of a step, at least 2; 0 means 4 + 3·ln d for d trained values",
    {
      min: 0,
      max: 2 ** 14,
    },
  ),
}, ({ population }) => {
  if (population === 1) throw new TunebookError(`Cannot rank one sample: raise "population" to at least 2`);
  return async ({ objective, trainable, seed, state, rate }) => {
    const d = countValues(trainable);
    if (d > MOST_VALUES) {
      throw new TunebookError(
        `Cannot use cma-es on ${d} values: it keeps a covariance for each pair, so train at most ${MOST_VALUES}, ` +
          `as subspace-prompt does`,
      );
    }
    const search = await readSearch(state, d), random = new Random(seed, "cma"), samples = [];
    while (samples.length < (population || 4 + Math.floor(3 * Math.log(d)))) {
      await yieldToEventLoop();
      const z = Float64Array.from({ length: d }, () => random.normal());
      const parts = split(shaped(search.factor, z), trainable);
      using _ = owned([...parts.values()]);
      const direction = (parameter: Parameter): LazyStored =>
        new LazyStored(parameter.shape, parts.get(parameter)!);
      samples.push({ z, loss: await objective.loss(shiftedPass(trainable, direction, rate * search.scale)) });
    }
    const move = adapt(search, samples.toSorted((a, b) => a.loss - b.loss).map(({ z }) => z));
    return {
      loss: mean(samples.map(({ loss }) => loss)),
      forEach(sink): void {
        const { factor, ...small } = search, parts = split(move, trainable);
        using _ = owned([...parts.values()]);
        state.delete(FACTOR); // first, so that two are never held
        state.set(FACTOR, tf.tensor(Float32Array.from(factor), [d, d]));
        state.values.cma = small;
        for (const [own, values] of parts) sink(own, new LazyStored(own.shape, values, undefined, -1));
      },
    };
  };
});

/** The factor. */
export const CMA_COSTS: Costs = { gradient: (_, trained) => ({ stateBytes: 4 * valuesIn(trained) ** 2 }) };

/** Its row in the catalogue. */
export const CMA_ES_ROWS: Record<string, Entry> = {
  "cma-es": {
    about: "Ranks samples of a Gaussian, whose covariance it learns; the rate is its starting deviation",
    paper: "The CMA Evolution Strategy: A Tutorial",
    gradient: cmaEs,
    costs: CMA_COSTS,
    forwardOnly: true,
    prefers: { trains: "subspace-prompt" },
    defaults: () => ({ learningRate: 1 }),
    refuses: ({ step }) => step === "sgd" ? undefined : `cma-es chooses its own step, so leave "${step}" out`,
  },
};
