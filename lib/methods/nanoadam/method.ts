/**
 * "Pay Attention to Small Weights", Algorithm 1: Adam on the smallest entries of each tensor, selected again now and
 * then. With `sgd` as the optimiser it is the nano gradient descent of §2.3.
 */
import { sum } from "../../base/statistics.ts";
import { PutAt } from "../../gpu/ops/support.ts";
import { tf } from "../../gpu/tf.ts";
import type { Parameter } from "../../models/parameter.ts";
import { type Costs, type Shape, valuesIn } from "../core/footprint.ts";
import { LazyStored, type LazyTensor } from "../core/lazy_tensor.ts";
import { type Estimator, type Part, part, type Schedule, type Step } from "../core/parts.ts";
import { Gradients } from "../core/recording.ts";
import { descendOn, onSupport } from "../core/sparse/descent.ts";
import { addGradients, gradientOf } from "../core/sparse/gradients.ts";
import { chunking, randomScores, type ScoreSource } from "../core/sparse/select.ts";
import { denseParameters, Mask } from "./mask.ts";
import { NANOADAM_OPTIONS, type NanoAdamOptions } from "./options.ts";

/** Lines 3 to 8: the density at which this step selects, or nothing if it keeps the mask. */
function densityDue(
  options: NanoAdamOptions,
  step: Step,
  epoch: number,
  current?: number,
): number | undefined {
  const { density, finalShare, mask } = options, { index, plannedSteps } = step;
  if (current === undefined) return density;
  if (mask === "static") return undefined;
  const maskEvery = options.maskEvery || Math.max(1, Math.round(epoch / 40));
  const densityEvery = options.densityEvery || Math.max(1, Math.round(epoch / 8));
  if (finalShare < 1 && index % densityEvery === 0) {
    return density * (1 - (1 - finalShare) * index / plannedSteps);
  }
  return index % maskEvery === 0 ? current : undefined;
}

/** The variant that §3.1 rejects: a gradient that was not used is added to the later ones. */
function withFeedback(estimate: Estimator, mask: Mask): Estimator {
  return async (step) => {
    const found = await estimate({ ...step, narrow: undefined });
    const feed = (parameter: Parameter, gradient: LazyTensor): LazyTensor => {
      const indices = mask.indices(parameter), name = `${parameter.name}.residual`, { shape } = parameter;
      if (!indices) return gradient;
      const base = gradient.addTo(step.state.tensor(name, () => tf.fill(shape, 0)), 1, true);
      step.state.set(name, base);
      const used = onSupport(parameter, new LazyStored(shape, base.clone()), indices);
      step.state.set(name, PutAt({ base, indices, values: tf.fill(indices.shape, 0) }, {}));
      return used;
    };
    return {
      ...found,
      forEach: (sink) =>
        found.forEach((parameter, gradient) => tf.tidy(() => sink(parameter, feed(parameter, gradient)))),
    };
  };
}

/** The values trained at the first density, and the bytes of mask and residual. */
function sizes(
  options: NanoAdamOptions,
  sparse: readonly Shape[],
  dense: readonly Shape[],
): [number, number] {
  const counts = sparse.map((shape) => chunking(valuesIn([shape]), options.density, options.chunkSize).count);
  const words = sum(counts, (count) => Math.ceil(count / 2));
  return [
    counts.reduce((sum, count) => sum + count, valuesIn(dense)),
    4 * (words + (options.errorFeedback ? valuesIn(sparse) : 0)),
  ];
}

const shapesOf = (parameters: Iterable<Parameter>): Shape[] => [...parameters].map(({ shape }) => shape);

/** NanoAdam. */
export const nanoadam: Part<Schedule, NanoAdamOptions> = part(
  NANOADAM_OPTIONS,
  (options) => async ({ model, adapt, estimate, optimizer, examples, seed, state, stepFor }) => {
    const trainable = await adapt(model, seed),
      dense = denseParameters(model, options),
      { support } = options;
    const mask = new Mask(new Set(trainable.filter((parameter) => !dense.has(parameter))), state, options);
    const [count] = sizes(
      options,
      shapesOf(mask.sparse),
      shapesOf(trainable.filter((p) => dense.has(p))),
    );
    return {
      trainable,
      trainedValues: () => count,
      async step(index: number): Promise<number> {
        const step = stepFor(index, trainable);
        const density = densityDue(options, step, examples.length / step.objective.size, mask.density);
        using gradients = new Gradients();
        let source = estimate;
        if (density !== undefined && support === "gradient") {
          const loss = await addGradients(gradients, step, estimate);
          source = () =>
            Promise.resolve({
              loss,
              forEach: (sink) =>
                trainable.forEach((p) => gradients.spend(p, (gradient) => sink(p, gradient))),
            });
        }
        const scores = (parameter: Parameter): ScoreSource => {
          if (support === "gradient") return gradientOf(gradients, parameter);
          if (support === "random") return randomScores(parameter, step.seed);
          return parameter.tensor.clone();
        };
        if (density !== undefined) await mask.select(density, scores, support !== "small");
        // After endless steps Adam's corrections are 1.
        const counted = options.biasCorrection ? step : { ...step, index: Infinity };
        if (options.errorFeedback) source = withFeedback(source, mask);
        return await descendOn((parameter) => mask.indices(parameter), counted, source, optimizer);
      },
    };
  },
);

/** What it costs at the first density, which is the highest. */
export const NANOADAM_COSTS: Costs<NanoAdamOptions> = {
  schedule(options, trained, { model }) {
    // A trained parameter is known by its own array of sizes, which two tables of words may share.
    const sparse = [...trained], all = valuesIn(trained);
    const dense = shapesOf(denseParameters(model, options))
      .flatMap((shape) => sparse.includes(shape) ? sparse.splice(sparse.indexOf(shape), 1) : []);
    const [trainable, bytes] = sizes(options, sparse, dense);
    // The planner has counted whole moments for the optimiser, so what the mask saves is taken off.
    const stateBytes = bytes - ("beta2" in options ? 8 * (all - trainable) : 0);
    const narrows = options.support !== "gradient" && !options.errorFeedback;
    return { trainable, stateBytes, ...narrows && { gradientShare: trainable / all } };
  },
};
