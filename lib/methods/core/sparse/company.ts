/** What the rows of the sparse methods share: the parts that they refuse, and their defaults. */
import type { Combination } from "../entry.ts";

/** Why a sparse method cannot work with the other parts, if it cannot. */
export function sparseRefusal(
  { schedule: name, forwardOnly, step, trains }: Combination,
): string | undefined {
  if (forwardOnly) {
    return `${name} takes a few entries of an exact gradient, and a probe of all weights says little of them; ` +
      "use it without a forward-only method";
  }
  if (step !== "adamw" && step !== "sgd") {
    return `${name} manages the state of adamw or sgd only; use one of those`;
  }
  if (trains.startsWith("sltrain")) {
    return `${trains} has a sparse support and a "density" of its own; use one alone`;
  }
}

/** A rate for AdamW. Plain steps keep their own. */
export const adamRate = ({ step }: Combination, learningRate: number): Record<string, unknown> =>
  step === "adamw" ? { learningRate } : {};

/** An adapter has few values, so a large share of them is selected, as in BayesTune's experiments on images. */
export const oneStage = (combination: Combination): Record<string, unknown> => ({
  ...adamRate(combination, 1e-3),
  ...combination.adapter && { density: 0.5, searchRate: 1e-3 },
});

/** The same, with as many steps again for the search. */
export const twoStages = (combination: Combination): Record<string, unknown> => ({
  ...oneStage(combination),
  steps: 400,
});
