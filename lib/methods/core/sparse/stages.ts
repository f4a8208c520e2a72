/** Two stages: a search that scores every pretrained value, then training of the best from the pretrained model. */
import { TunebookError } from "../../../base/errors.ts";
import { choice, type Options, real, whole } from "../../../base/options.ts";
import { type Tensor, tf } from "../../../gpu/tf.ts";
import { countValues, type Parameter } from "../../../models/parameter.ts";
import { type Overhead, type Shape, valuesIn, type Workload } from "../footprint.ts";
import type { Step, Stepper, TrainingContext } from "../parts.ts";
import type { State } from "../state.ts";
import { headParameters } from "../targets.ts";
import { kneeOf, sortedCurve, type SortedScore } from "./curve.ts";
import { descendOn, momentNames } from "./descent.ts";
import { supportSize } from "./draw.ts";
import { Ranking, type ScoreSource } from "./select.ts";

/** How many values the second stage trains, and what adapters start from. */
export interface SupportOptions {
  density: number;
  cut: "density" | "knee";
  threshold: number;
  adapterStart: "one-factor" | "zeros";
}

/** Their options. */
export const SUPPORT_OPTIONS: Options<SupportOptions> = {
  density: real(0.005, "The share p of all values, apart from a new head, that is selected", {
    above: 0,
    max: 1,
  }),
  cut: choice(["density", "knee"], "Select the share `density`, or all above the knee of the sorted scores"),
  threshold: real(0, "If above 0, select the values whose score is at least this, to within 0.4%", {
    min: 0,
  }),
  adapterStart: choice(
    ["one-factor", "zeros"],
    "Adapters start as they usually do, or all at zero, where a product of two factors has no gradient",
  ),
};

/** The length and the rate of a search that trains. */
export interface SearchOptions {
  searchSteps: number;
  searchRate: number;
}

/** Their options. */
export const SEARCH_OPTIONS: Options<SearchOptions> = {
  searchSteps: whole(0, "How many of the steps belong to the first stage; 0 for half of them", { min: 0 }),
  searchRate: real(1e-4, "The constant learning rate of the weights in the first stage", { above: 0 }),
};

/** How a support was chosen. A new head is trained whole, and is no part of it. */
export interface SupportSummary {
  /** The sizes of the scores, from the largest down. BayesTune's are the mean scales λ̂. */
  curve: SortedScore[];
  /** The share of the values above that curve's knee. */
  knee: number;
  /** The values that each tensor has, and how many of them were selected. */
  tensors: { name: string; size: number; selected: number }[];
}

/** What a run's state says of its stages. */
export interface StageRecord {
  searchSteps?: number;
  /** Absent until the second stage. */
  support?: SupportSummary;
}

/** A first stage. */
export interface Search {
  /** Absent if the scores need no training. */
  training?: SearchOptions & {
    step(step: Step, total: number): Promise<number>;
  };
  /** Lends a maker of each candidate's scores, of which the largest in size win. */
  scores(
    trainable: readonly Parameter[],
  ): Promise<{ of(parameter: Parameter): ScoreSource } & Partial<Disposable>>;
}

/** A parameter's pretrained values θ̄, borrowed. They exist only in the first stage. */
export function anchorOf(parameter: Parameter, state: State): Tensor {
  return state.tensor(`${parameter.name}.anchor`, () => tf.mul(parameter.tensor, 1));
}

/** Makes an optimiser's moments now, so that a first stage too large for the device fails before it has run long. */
export function reserveMoments({ optimizer, state }: TrainingContext, name: string, shape: number[]): void {
  for (const key of momentNames(name).slice(0, optimizer.statePerValue)) {
    state.tensor(key, () => tf.fill(shape, 0));
  }
}

function selectedCount({ density, cut, threshold }: SupportOptions, { bins, size }: Ranking): number {
  if (threshold === 0) return cut === "knee" ? kneeOf(bins) : supportSize(size, density);
  const count = bins.findLast(({ score }) => score >= threshold)?.rank;
  if (count) return count;
  throw new TunebookError(
    `Cannot select by a "threshold" of ${threshold}: the largest score is ${
      bins[0].score.toPrecision(3)
    }; lower it`,
  );
}

/** Starts a method of two stages. A new head has no score: it is trained whole, and afresh in each stage. */
export async function inStages(
  context: TrainingContext,
  options: SupportOptions,
  search: Search,
): Promise<Stepper> {
  const { model, adapt, estimate, optimizer, examples, seed, state, stepFor } = context,
    { training } = search;
  const trainable = await adapt(model, seed), candidates = trainable.filter(({ role }) => role !== "head");
  const size = countValues(candidates), heads = countValues(trainable) - size;
  const planned = options.cut === "density" && options.threshold === 0
    ? supportSize(size, options.density)
    : size;
  if (planned === 0) {
    const fix = size > 0 ? `raise "density" to at least 1/${size}` : "train more than a new head";
    throw new TunebookError(
      `Cannot select among ${size} values with a "density" of ${options.density}: ${fix}`,
    );
  }
  for (const parameter of options.adapterStart === "zeros" ? candidates : []) {
    if (parameter.role === "adapter") parameter.assign(tf.fill(parameter.shape, 0));
  }
  const record = (): StageRecord => state.values;
  const supportOf = ({ name }: Parameter): Tensor | undefined => state.tensors.get(`${name}.support`);

  const select = async (): Promise<void> => {
    const scores = await search.scores(trainable);
    try {
      const ranking = await Ranking.of(candidates.map((parameter) => () => scores.of(parameter)));
      const supports = await ranking.top(selectedCount(options, ranking)), { bins } = ranking;
      // Going on from the search's weights would leave every value changed.
      for (const parameter of training ? trainable : []) parameter.assign(anchorOf(parameter, state).clone());
      state[Symbol.dispose]();
      candidates.forEach(({ name }, i) => state.set(`${name}.support`, tf.tensor1d(supports[i], "int32")));
      record().support = {
        curve: sortedCurve(bins),
        knee: kneeOf(bins) / size,
        tensors: candidates.map(({ name, size }, i) => ({ name, size, selected: supports[i].length })),
      };
    } finally {
      scores[Symbol.dispose]?.();
    }
  };

  return {
    trainable,
    supportOf,
    trainedValues: () =>
      heads + (record().support?.tensors.reduce((sum, { selected }) => sum + selected, 0) ?? planned),
    async step(index: number): Promise<number> {
      // It is recorded, so that resuming for more steps lengthens the second stage alone.
      const first = record().searchSteps ??= !training
        ? 0
        : training.searchSteps || Math.ceil(stepFor(0, trainable).plannedSteps / 2);
      if (training && index < first) {
        for (const parameter of trainable) {
          anchorOf(parameter, state);
          reserveMoments(context, parameter.name, parameter.shape);
        }
        return await training.step({ ...stepFor(index, trainable), rate: training.searchRate }, first);
      }
      if (!record().support) await select();
      const moving = trainable.filter((parameter) => supportOf(parameter)?.size !== 0);
      return await descendOn(supportOf, stepFor(index, moving, "", examples, first), estimate, optimizer);
    },
  };
}

/** The planner's view: the peak is the first stage's if that keeps `extraFloats` for each value. */
export function stageCosts(
  options: SupportOptions,
  trained: readonly Shape[],
  { model }: Workload,
  extraFloats?: number,
): Overhead {
  const all = valuesIn(trained), size = all - countValues(headParameters(model));
  const count = supportSize(size, options.density), trainable = all - size + count;
  if (extraFloats !== undefined) return { trainable, stateBytes: 4 * (all + extraFloats * size) };
  const stateBytes = 4 * count - ("beta2" in options ? 8 * (all - trainable) : 0);
  return { trainable, stateBytes, gradientShare: trainable / all };
}
