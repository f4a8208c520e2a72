/** The sparse baselines of "BayesTune: Bayesian Sparse Deep Model Fine-tuning" (§4.1 and Appendix C). */
import { choice, real, whole } from "../../base/options.ts";
import { AddScaled } from "../../gpu/ops/update.ts";
import { tf } from "../../gpu/tf.ts";
import { descend } from "../core/descent.ts";
import type { Entry } from "../core/entry.ts";
import { LazyStored } from "../core/lazy_tensor.ts";
import { type Optimizer, type Part, part, type Schedule } from "../core/parts.ts";
import { Gradients } from "../core/recording.ts";
import { oneStage, sparseRefusal, twoStages } from "../core/sparse/company.ts";
import { addGradients, gradientOf } from "../core/sparse/gradients.ts";
import { randomScores } from "../core/sparse/select.ts";
import {
  anchorOf,
  inStages,
  SEARCH_OPTIONS,
  type SearchOptions,
  stageCosts,
  SUPPORT_OPTIONS,
  type SupportOptions,
} from "../core/sparse/stages.ts";

/** The settings of a support that is chosen before training. */
export interface FixedSupportOptions extends SupportOptions {
  support: "random" | "large" | "gradient";
  gradientBatches: number;
}

/** Training on a support that one rule chooses over the whole model, at the start. */
export const fixedSupport: Part<Schedule, FixedSupportOptions> = part<FixedSupportOptions, Schedule>({
  support: choice(
    ["random", "large", "gradient"],
    "Train random values, the largest in magnitude, or those with the largest gradients",
  ),
  gradientBatches: whole(16, "The batches whose gradients are summed, to select by them", { min: 1 }),
  ...SUPPORT_OPTIONS,
}, (options) => (context) =>
  inStages(context, options, {
    async scores(trainable) {
      const { seed, stepFor, estimate } = context;
      if (options.support === "large") return { of: ({ tensor }) => tensor.clone() };
      if (options.support === "random") {
        return { of: (parameter) => randomScores(parameter, seed) };
      }
      using stack = new DisposableStack();
      const sums = stack.use(new Gradients());
      for (let batch = 0; batch < options.gradientBatches; batch++) {
        await addGradients(sums, stepFor(batch, trainable), estimate);
      }
      return Object.assign(stack.move(), { of: gradientOf.bind(null, sums) });
    },
  }));

/** L1-SP's settings. */
export interface L1Options extends SupportOptions, SearchOptions {
  penalty: number;
}

/** Keeps the relative change of a weight that was zero finite. */
const GUARD = 1e-8;

/** L1-SP: training with the penalty c·‖θ − θ̄‖₁, and then of the values whose relative change was largest. */
export const l1sp: Part<Schedule, L1Options> = part<L1Options, Schedule>({
  penalty: real(1e-5, "The weight c of the L1 distance from the pretrained model", { min: 0 }),
  ...SEARCH_OPTIONS,
  ...SUPPORT_OPTIONS,
}, (options) => (context) => {
  const { estimate, optimizer, state } = context;
  const penalised: Optimizer = {
    ...optimizer,
    update(parameter, gradient, step): void {
      if (parameter.role === "head") return optimizer.update(parameter, gradient, step);
      const x = tf.tidy(() => tf.sign(tf.sub(parameter.tensor, anchorOf(parameter, state))));
      const pull = AddScaled({ base: x, x }, { keep: options.penalty, scale: 0, overwrite: true });
      optimizer.update(parameter, new LazyStored(parameter.shape, gradient.addTo(pull, 1, true)), step);
    },
  };
  return inStages(context, options, {
    training: { ...options, step: (step) => descend(step, estimate, penalised) },
    scores: () =>
      Promise.resolve({
        of(parameter) {
          const anchor = anchorOf(parameter, state);
          return tf.div(tf.sub(parameter.tensor, anchor), tf.add(tf.abs(anchor), GUARD));
        },
      }),
  });
});

/** Their rows in the catalogue. */
export const SPARSE_ROWS: Record<string, Entry> = {
  "l1-sp": {
    about:
      "Trains with an L1 pull to the pretrained weights in half of the steps, then those that changed most",
    schedule: l1sp,
    defaults: twoStages,
    refuses: sparseRefusal,
    costs: { schedule: (options, trained, workload) => stageCosts(options, trained, workload, 0) },
  },
  "fixed-support": {
    about: "Trains a share of the weights that is chosen once: at random, by magnitude or by gradient",
    schedule: fixedSupport,
    defaults: oneStage,
    refuses: sparseRefusal,
    costs: { schedule: stageCosts },
  },
};
