/** The exact gradient, by backpropagation. */
import { real } from "../../base/options.ts";
import { mean, sum } from "../../base/statistics.ts";
import { owned, valuesOf } from "../../gpu/memory.ts";
import { Dot } from "../../gpu/ops/update.ts";
import { Tape } from "../../gpu/tape.ts";
import { tf } from "../../gpu/tf.ts";
import type { PassOptions } from "../../models/site.ts";
import type { Entry } from "./entry.ts";
import { DivergedError, finite } from "./objective.ts";
import { type Estimate, type Estimator, type Part, part, type Step } from "./parts.ts";
import { Gradients, recordingPass } from "./recording.ts";

async function totalNorm(gradients: Gradients): Promise<number> {
  if (gradients.size === 0) return 0;
  const all = [...gradients.values()];
  const squares = await valuesOf(() => tf.stack(all.map(({ values }) => Dot({ a: values, b: values }, {}))));
  return Math.sqrt(sum(all, ({ factor }, i) => factor ** 2 * squares[i]));
}

/** One forward and one backward pass. All gradients are checked before any is handed over. */
export async function backpropagate(step: Step, clip = 0, options: PassOptions = {}): Promise<Estimate> {
  const { objective, trainable, seed } = step, gradients = new Gradients();
  try {
    using tape = new Tape();
    const add: Gradients["add"] = (parameter, gradient) =>
      gradients.add(parameter, step.narrow?.(parameter, gradient) ?? gradient);
    const pass = recordingPass(tape, new Set(trainable), add, { dropoutSeed: seed, ...options });
    const losses = tape.record(() => objective.forward(pass));
    using _ = owned(losses);
    objective.counts.backwardPasses++;
    tf.tidy(() => tape.backward(losses, tf.fill(losses.shape, 1 / losses.size)));

    const loss = mean(finite(await losses.data() as Float32Array)), norm = await totalNorm(gradients);
    if (!Number.isFinite(norm)) throw new DivergedError("gradient's norm", norm);
    const shrink = clip > 0 && norm > clip ? clip / norm : 1;
    return {
      loss,
      forEach: (sink) =>
        trainable.forEach((p) => gradients.spend(p, (gradient) => sink(p, gradient.times(shrink)))),
      [Symbol.dispose]: () => gradients[Symbol.dispose](),
    };
  } catch (error) {
    gradients[Symbol.dispose]();
    throw error;
  }
}

/** Backpropagation through the whole network. */
export const backprop: Part<Estimator, { clip: number }> = part(
  { clip: real(0, "The largest norm of the whole gradient; 0 for no limit", { min: 0 }) },
  ({ clip }) => (step) => backpropagate(step, clip),
);

/** Its row in the catalogue. */
export const BACKPROP_ROWS: Record<string, Entry> = {
  backprop: { about: "The exact gradient, by backpropagation", gradient: backprop },
};
