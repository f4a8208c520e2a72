/**
 * "Sheared Backpropagation for Fine-tuning Foundation Models". Column d of a weight's gradient needs only column d
 * of the layer's input. So the columns are drawn before the forward pass, and only those are saved and trained.
 */
import { backpropagate } from "../core/backprop.ts";
import { LazyColumns } from "../core/lazy_columns.ts";
import type { LazyStored } from "../core/lazy_tensor.ts";
import { type Estimate, type Estimator, type Part, part, type Step } from "../core/parts.ts";
import {
  checkOptions,
  PREBACKRAZOR_OPTIONS,
  type PreBackRazorOptions,
  RAZOR_OPTIONS,
  type RazorOptions,
} from "./options.ts";
import { Razor } from "./razor.ts";
import { select, selectEntries, type Selection } from "./selection.ts";

async function sheared(step: Step, selection: Selection, options: RazorOptions): Promise<Estimate> {
  using _ = selection;
  using razor = new Razor(selection.cuts, options, step.seed);
  const estimate = await backpropagate(step, options.clip, { hook: razor.hook });
  try {
    await selection.settle();
  } catch (error) {
    estimate[Symbol.dispose]?.();
    throw error;
  }
  return {
    ...estimate,
    forEach(sink): void {
      estimate.forEach((parameter, gradient) => {
        // Backpropagation carried the compact values through without reading their shape.
        const columns = selection.columns.get(parameter), { values, factor } = gradient as LazyStored;
        sink(parameter, columns ? new LazyColumns(parameter.shape, values, columns, factor) : gradient);
      });
      selection.commit();
    },
  };
}

/** PreBackRazor, at either granularity, and its ablations. */
export const prebackrazor: Part<Estimator, PreBackRazorOptions> = part(PREBACKRAZOR_OPTIONS, (options) => {
  checkOptions(options);
  return async (step) => await sheared(step, await select(step, options), options);
});

/** BackRazor: each linear layer saves the largest entries of its input, and every weight gets a biased gradient. */
export const backrazor: Part<Estimator, RazorOptions> = part(
  RAZOR_OPTIONS,
  (options) => async (step) => await sheared(step, selectEntries(step, options), options),
);
