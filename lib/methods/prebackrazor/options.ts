import { TunebookError } from "../../base/errors.ts";
import { choice, flag, type Options, real, whole } from "../../base/options.ts";
import { backprop } from "../core/backprop.ts";
import type { BanditOptions } from "./bandit.ts";

const TREATMENTS = ["recompute", "keep", "prune"] as const;

/** What becomes of the inputs of a non-linear step. */
export type Treatment = typeof TREATMENTS[number];

/** BackRazor's settings, which PreBackRazor shares. */
export interface RazorOptions {
  sparsity: number;
  attentionInputs: Treatment;
  activationInputs: Treatment;
  clip: number;
}

/** Their descriptions. */
export const RAZOR_OPTIONS: Options<RazorOptions> = {
  sparsity: real(0.9, "The share λ of each linear layer's input that is not saved", { min: 0, below: 1 }),
  attentionInputs: choice(
    TREATMENTS,
    "Queries, keys and values are computed again in the backward pass, kept whole, or pruned by magnitude, " +
      "which biases the gradient",
  ),
  activationInputs: choice(TREATMENTS, "The same for the input of each feed-forward network's activation"),
  ...backprop.options,
};

/** PreBackRazor's settings. */
export interface PreBackRazorOptions extends RazorOptions, BanditOptions {
  granularity: "column" | "tensor";
  sampling: "bandit" | "uniform" | "norm";
  tensorShare: number;
  redrawEvery: number;
  rescale: boolean;
}

/** Their descriptions. */
export const PREBACKRAZOR_OPTIONS: Options<PreBackRazorOptions> = {
  ...RAZOR_OPTIONS,
  granularity: choice(
    ["column", "tensor"],
    "What is drawn: input columns, as in the paper, or whole weights whose inputs are pruned as in BackRazor, " +
      "as in the authors' code",
  ),
  sampling: choice(
    ["bandit", "uniform", "norm"],
    "The probabilities are learned or equal; norm takes the batch's largest columns instead (PreBackRazor−)",
  ),
  tensorShare: real(0.5, "The share of the weights drawn at tensor granularity", { above: 0, max: 1 }),
  redrawEvery: whole(1, "The steps for which a draw is kept; the bandit learns from the first", { min: 1 }),
  rescale: flag(false, "Whether each drawn gradient is divided by its probability, which makes it unbiased"),
  banditRate: real(1e-3, "The bandit's step size, in units of p_min²/G²", { min: 0, max: 1e6 }),
  minProbability: real(0.05, "The floor p_min of every probability", { min: 1e-6, max: 1 }),
  gradientBound: real(0, "The bound G on an arm's gradient norm; 0 for the largest in each step", {
    min: 0,
    max: 1e12,
  }),
  lossShift: flag(
    false,
    "Whether the bandit subtracts the least loss of the drawn arms, as the authors' code does",
  ),
};

/** s/D: the share of the arms that is drawn, on average. */
export function drawnShare({ granularity, sparsity, tensorShare }: PreBackRazorOptions): number {
  return granularity === "column" ? 1 - sparsity : tensorShare;
}

/** Refuses options that contradict each other. */
export function checkOptions(options: PreBackRazorOptions): void {
  const { sampling, granularity, rescale, redrawEvery, minProbability } = options,
    share = drawnShare(options);
  if (sampling === "bandit" && minProbability > share * (1 + 1e-9)) {
    const mean = Number(share.toPrecision(6));
    throw new TunebookError(
      `Cannot set "minProbability" to ${minProbability}: the probabilities average ${mean}; lower it to at most that`,
    );
  }
  const clash = granularity === "tensor"
    ? "granularity"
    : rescale
    ? "rescale"
    : redrawEvery > 1 && "redrawEvery";
  if (sampling === "norm" && clash) {
    throw new TunebookError(
      `Cannot set "${clash}" with the sampling "norm", which takes each batch's largest columns and draws nothing: leave one out`,
    );
  }
}
