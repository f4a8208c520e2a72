/** What the two methods save, for the planner. */
import type { Costs, Pruning } from "../core/footprint.ts";
import type { PreBackRazorOptions, RazorOptions, Treatment } from "./options.ts";

/** The kept values, and one bit for every value. */
const entryShare = (sparsity: number): number => 1 - sparsity + 1 / 32;

function pruning(options: RazorOptions, inputs: number, gradients: number): Pruning {
  const share = (treatment: Treatment): number | "recomputed" =>
    treatment === "recompute" ? "recomputed" : treatment === "keep" ? 1 : entryShare(options.sparsity);
  return {
    inputs,
    gradients,
    attention: share(options.attentionInputs),
    activation: share(options.activationInputs),
  };
}

/** Dense gradients from pruned inputs. */
export const BACKRAZOR_COSTS: Costs<RazorOptions> = {
  pruning: (options) => pruning(options, entryShare(options.sparsity), 1),
};

/** Means over the draws, except that at tensor granularity every input is counted. The bandit's floats are left out. */
export const PREBACKRAZOR_COSTS: Costs<PreBackRazorOptions> = {
  pruning: (options) =>
    options.granularity === "column"
      ? pruning(options, 1 - options.sparsity, 1 - options.sparsity)
      : pruning(options, entryShare(options.sparsity), options.tensorShare),
};
