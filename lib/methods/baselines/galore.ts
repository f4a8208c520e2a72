/**
 * "GaLore: Memory-Efficient LLM Training by Gradient Low-Rank Projection", Algorithm 2. The optimiser sees a weight's
 * gradient only along its leading singular vectors on the shorter side, and so keeps thin moments. It is a schedule
 * because the exact vectors are found on the host, and reads are asynchronous.
 */
import { choice, real, whole } from "../../base/options.ts";
import { sum } from "../../base/statistics.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { noise, type Stream, stream } from "../../gpu/noise.ts";
import { Orthonormalize } from "../../gpu/ops/norm.ts";
import { AddScaled, Dot } from "../../gpu/ops/update.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Parameter } from "../../models/parameter.ts";
import { descend } from "../core/descent.ts";
import type { Entry } from "../core/entry.ts";
import { LazyStored, type LazyTensor } from "../core/lazy_tensor.ts";
import { type Estimator, type Optimizer, type Part, part, type Schedule, type Step } from "../core/parts.ts";
import { Gradients } from "../core/recording.ts";
import { targetLayers, targetsOption } from "../core/targets.ts";
import { momentBytes } from "./adam_8bit.ts";
import { needsPlainSteps } from "./low_rank.ts";
import { decayFactor, WEIGHT_DECAY } from "./optimizers.ts";

/** GaLore's settings. */
export interface GaloreOptions {
  rank: number;
  targets: string[];
  refreshEvery: number;
  subspace: "exact" | "iterated";
  updateScale: number;
  weightDecay: number;
}

const isWide = ([rows, columns]: number[]): boolean => rows <= columns;

/** The leading singular vectors of a matrix on its shorter side, [side, rank], from its Gram matrix. */
export async function leadingVectors(matrix: Tensor, rank: number): Promise<Tensor> {
  const { EigenvalueDecomposition, Matrix } = await import("ml-matrix");
  const wide = isWide(matrix.shape), side = Math.min(...matrix.shape), kept = Math.min(rank, side);
  const gram = Matrix.from1DArray(side, side, await valuesOf(() => tf.matMul(matrix, matrix, !wide, wide)));
  // The eigenvalues come in rising order.
  const { eigenvectorMatrix } = new EigenvalueDecomposition(gram, { assumeSymmetric: true });
  return tf.tensor(eigenvectorMatrix.flipRows().subMatrix(0, side - 1, 0, kept - 1).to2DArray());
}

const ITERATIONS = 3;

/** Nearly the same vectors, by subspace iteration from noise. Nothing is read, so it can run inside a backward pass. */
export function iteratedVectors(matrix: Tensor, rank: number, source: Stream): Tensor {
  const wide = isWide(matrix.shape), side = Math.min(...matrix.shape);
  return tf.tidy(() => {
    const unit = tf.tidy(() => {
      const trace = Dot({ a: matrix, b: matrix }, {});
      return tf.expandDims(tf.div(tf.matMul(matrix, matrix, !wide, wide), tf.add(trace, 1e-30)), 0);
    });
    let rows = noise(source, [1, Math.min(rank, side), side]);
    for (let i = 0; i < ITERATIONS; i++) {
      // The shift moves no eigenvector, and keeps the basis whole where the gradient's rank is lower than its own.
      rows = Orthonormalize({ x: tf.add(tf.matMul(rows, unit), tf.mul(rows, 1e-5)) }, {});
    }
    return tf.transpose(tf.squeeze(rows, [0]));
  });
}

const projectorName = ({ name }: Parameter): string => `${name}.projector`;

/** The estimator for a step on which the projectors of `weights` are found afresh. */
function refreshing(estimate: Estimator, weights: ReadonlySet<Parameter>, rank: number): Estimator {
  return async (step) => {
    const measured = await estimate(step), gradients = new Gradients();
    const release = (): void => gradients[Symbol.dispose]();
    try {
      measured.forEach((p, lazy) => tf.tidy(() => gradients.add(p, new LazyStored(p.shape, lazy.dense()))));
      for (const [parameter, { values }] of gradients) {
        if (weights.has(parameter)) {
          step.state.set(projectorName(parameter), await leadingVectors(values, rank));
        }
      }
    } catch (error) {
      release();
      throw error;
    } finally {
      measured[Symbol.dispose]?.();
    }
    return {
      loss: measured.loss,
      forEach: (sink) => step.trainable.forEach((p) => gradients.spend(p, (gradient) => sink(p, gradient))),
      [Symbol.dispose]: release,
    };
  };
}

/** The same as an optimiser, which finds each projector as its gradient comes and so gathers none. */
function iterating(optimizer: Optimizer, weights: ReadonlySet<Parameter>, rank: number): Optimizer {
  const update = (parameter: Parameter, gradient: LazyTensor, step: Step): void => {
    if (weights.has(parameter)) {
      const name = projectorName(parameter);
      step.state.set(name, iteratedVectors(gradient.dense(), rank, stream(step.seed, name)));
    }
    optimizer.update(parameter, gradient, step);
  };
  return { ...optimizer, update };
}

/** Gives `optimizer` the projected gradient of each weight that has a projector, and projects its step back. */
function projecting(optimizer: Optimizer, { updateScale, weightDecay }: GaloreOptions): Optimizer {
  const update = (parameter: Parameter, gradient: LazyTensor, step: Step): void => {
    const basis = step.state.tensors.get(projectorName(parameter)), wide = isWide(parameter.shape);
    if (!basis) return optimizer.update(parameter, gradient, step);
    const thin = wide ? tf.matMul(basis, gradient.dense(), true) : tf.matMul(gradient.dense(), basis);
    // Stepping from zero leaves the step itself.
    const move = new Parameter(parameter.name, tf.fill(thin.shape, 0), parameter.role);
    try {
      optimizer.update(move, new LazyStored(thin.shape, thin), step);
      const x = wide ? tf.matMul(basis, move.tensor) : tf.matMul(move.tensor, basis, false, true);
      const keep = decayFactor(parameter, step.rate, weightDecay);
      parameter.assign(
        AddScaled({ base: parameter.tensor, x }, { keep, scale: updateScale, overwrite: true }),
      );
    } finally {
      move.dispose();
    }
  };
  return { ...optimizer, update };
}

/** Descent with projected gradients. */
export const galore: Part<Schedule, GaloreOptions> = part({
  rank: whole(16, "The rank r of the projection", { min: 1, max: 4096 }),
  targets: targetsOption(["all"]),
  refreshEvery: whole(200, "The steps between changes of the subspace", { min: 1 }),
  subspace: choice(
    ["exact", "iterated"],
    "Decompose the gradients on the host, which holds them all at once, or iterate on each where it lies",
  ),
  updateScale: real(0.25, "The factor α on a projected weight's step", { above: 0 }),
  weightDecay: WEIGHT_DECAY,
}, (options) => async ({ model, adapt, estimate, optimizer, seed, stepFor }) => {
  const weights = new Set(targetLayers(model, options.targets).map(({ weight }) => weight));
  const trainable = await adapt(model, seed), projected = projecting(optimizer, options);
  const refreshed: [Estimator, Optimizer] = options.subspace === "exact"
    ? [refreshing(estimate, weights, options.rank), projected]
    : [estimate, iterating(projected, weights, options.rank)];
  return {
    trainable,
    step: (index) =>
      index % options.refreshEvery === 0
        ? descend(stepFor(index, trainable), ...refreshed)
        : descend(stepFor(index, trainable), estimate, projected),
  };
});

/** Its row in the catalogue. */
export const GALORE_ROWS: Record<string, Entry> = {
  galore: {
    about: "Pretrains every weight, with the optimiser's state in a low-rank subspace of each gradient",
    paper: "GaLore: Memory-Efficient LLM Training by Gradient Low-Rank Projection",
    schedule: galore,
    defaults: ({ gradient }) => ({
      learningRate: 1e-2,
      ...gradient === "per-layer" && { subspace: "iterated" },
    }),
    refuses: (combination) =>
      combination.trains === "full"
        ? needsPlainSteps("galore", combination)
        : `galore projects the gradients of dense weights, which "${combination.trains}" does not train; use one alone`,
    costs: {
      // The planner has counted whole moments for the optimiser, so what the projection saves is taken off.
      schedule(values: GaloreOptions & { quantizeFrom?: number }, _trained, { model }) {
        const moments = (size: number): number =>
          "beta2" in values ? momentBytes(size, values.quantizeFrom) : 0;
        const bytes = targetLayers(model, values.targets).map(({ weight: { shape, size } }) => {
          const short = Math.min(...shape), rank = Math.min(values.rank, short);
          return 4 * rank * short + moments(rank * Math.max(...shape)) - moments(size);
        });
        return { stateBytes: sum(bytes) };
      },
    },
  },
};
