/** The paper's comparisons, cut down until they fit on a CPU: a prompt runs through every block, so there are fewer. */
import { Random } from "../../../lib/base/random.ts";
import { mean } from "../../../lib/base/statistics.ts";
import { gumbelPolicy } from "../../../lib/methods/zo_pog/policy.ts";
import { STARTS } from "../../../lib/methods/zo_pog/space.ts";
import { loadModel } from "../../../lib/models/load.ts";
import { range } from "../../../lib/models/rows.ts";
import { modelService } from "../../../lib/train/black_box/model_service.ts";
import type { Contender } from "../../../lib/train/compare.ts";
import type { Run } from "../../../lib/train/run.ts";
import { isQuick, type Scale } from "../small_scale.ts";
import { compareTuned, type TunedRow } from "../tuned.ts";
import { shortReviews } from "../zosa/prompts.ts";

const BLOCKS = 3, NAME = `minilm (first ${BLOCKS} blocks)`;

/** The steps of a run, and the queries of each. */
export const STEPS = 60, COST = 6;

const BATCH = { batchSize: 8 }, ZO_POG = { ...BATCH, samples: 2, directions: 2 };

/** The lower half of MiniLM, on the shortest reviews. */
export async function promptScale(): Promise<Scale> {
  const scale = await shortReviews(), config = { num_hidden_layers: BLOCKS };
  return {
    ...scale,
    model: { name: NAME, load: (_task, seed) => loadModel("minilm", scale.data, { seed, config }) },
    description: scale.description.replace("minilm", NAME),
  };
}

/** The learned prompts of Tables 1 to 3 that we have. */
export const CONTENDERS: Contender[] = [
  { label: "BBT", method: "bbt", options: { ...BATCH, population: COST } },
  { label: "BDPL", method: "bdpl", options: { ...BATCH, samples: COST, learningRate: 3e-3 } },
  { label: "ZO-PoG", method: "zo-pog", options: ZO_POG },
];

/** A result over the seeds. */
export type Result = Pick<TunedRow, "method" | "loss" | "lossDeviation" | "accuracy" | "accuracyDeviation">;

/** The held-out scores with no learned tokens. */
export async function manualPrompt({ model, data }: Scale): Promise<Result> {
  using service = await modelService(model, data);
  const scores = await service.scores({
    examples: data.test,
    prompts: data.test.map(() => ({ tokens: [] })),
  });
  const right = scores.map(({ logits }, i) =>
    +(logits!.indexOf(Math.max(...logits!)) === data.test[i].label)
  );
  const loss = mean(scores.map(({ loss }) => loss));
  return { method: "Manual prompt", loss, lossDeviation: 0, accuracy: mean(right), accuracyDeviation: 0 };
}

/** Each run's mean training loss over windows of steps, against its queries. */
export function trainingLosses(
  runs: Run[],
  window = 10,
): { method: string; queries: number; loss: number }[] {
  return runs.flatMap(({ method, history }) =>
    [...Map.groupBy(history, (_, i) => Math.floor(i / window)).values()].map((steps) => ({
      method,
      queries: steps.at(-1)!.forwardPasses,
      loss: mean(steps.map(({ loss }) => loss)),
    }))
  );
}

/** A change to ZO-PoG's options, with its steps if they are not {@link STEPS}. */
export type Variant = Record<string, unknown> & { steps?: number };

/** The variants by the figure or table that has them. All but the starts have the queries of the main comparison. */
export const VARIANTS: Record<"noise" | "halves" | "starts" | "lengths" | "orders", Record<string, Variant>> =
  {
    noise: { "No Gumbel noise": { policy: "simplex" } },
    halves: {
      "No policy gradient": { start: "random", directions: COST / 2 },
      "No finite differences": { directions: 0, samples: COST },
    },
    starts: Object.fromEntries(STARTS.map((start) => [start, { start, steps: STEPS / 2 }])),
    lengths: { "2": { virtualTokens: 2 }, "8": { virtualTokens: 8 } },
    orders: {
      "One phase of each": { order: "phases", tokenSteps: STEPS, steps: 2 * STEPS },
      "Joint finite differences": { order: "joint" },
    },
  };

/** Runs variants on every seed, at a rate that was chosen for ZO-PoG itself. */
export async function ablate(
  scale: Scale,
  learningRate: number,
  variants: Record<string, Variant>,
): Promise<TunedRow[]> {
  const methods = Object.entries(variants).slice(0, isQuick() ? 2 : Infinity).map((
    [label, { steps, ...own }],
  ) => ({
    label,
    method: "zo-pog",
    steps,
    options: { ...ZO_POG, learningRate, ...own },
  }));
  return (await compareTuned({ scale, methods, steps: STEPS, factors: [1], evaluations: 1 })).rows;
}

/** How often the method's sampler draws each token, beside the share of its weight. */
export function tokenShares(
  weights: readonly number[],
  temperature: number,
  count = 4000,
): { token: string; kind: string; share: number }[] {
  const draws = gumbelPolicy({ positions: 1, temperature, floor: 0 })
    .sample(Float64Array.from(weights), count, new Random(0, "token shares"));
  return range(0, weights.length).flatMap((j) => {
    const token = `α = ${weights[j]}`;
    return [
      { token, kind: "Drawn", share: mean(draws.map(({ choices }) => +(choices[0] === j))) },
      { token, kind: "α over its sum", share: weights[j] / (mean(weights) * weights.length) },
    ];
  });
}
