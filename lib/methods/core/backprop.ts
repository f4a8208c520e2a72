/** The exact gradient, by backpropagation. */
import { flag, real, whole } from "../../base/options.ts";
import { mean, sum } from "../../base/statistics.ts";
import { owned, valuesOf } from "../../gpu/memory.ts";
import { Dot } from "../../gpu/ops/update.ts";
import { Tape } from "../../gpu/tape.ts";
import { tf } from "../../gpu/tf.ts";
import type { PassOptions } from "../../models/site.ts";
import { checkpointingPass } from "./checkpointing.ts";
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

/** Backpropagation's settings. */
export interface BackpropOptions {
  clip: number;
  gradientCheckpointing: boolean;
  gradientAccumulation: number;
}

/** One forward and one backward pass for each piece of the batch. All gradients are checked before any is handed over. */
export async function backpropagate(
  step: Step,
  clip = 0,
  options: PassOptions = {},
  { gradientCheckpointing = false, gradientAccumulation = 1 }: Partial<BackpropOptions> = {},
): Promise<Estimate> {
  const { objective, trainable, seed } = step, gradients = new Gradients(), losses: number[] = [];
  const add: Gradients["add"] = (parameter, gradient) =>
    gradients.add(parameter, step.narrow?.(parameter, gradient) ?? gradient);
  const passOn = gradientCheckpointing ? checkpointingPass : recordingPass;
  try {
    for (
      const [index, piece] of objective.pieces(Math.ceil(objective.size / gradientAccumulation)).entries()
    ) {
      using tape = new Tape();
      const pass = passOn(tape, new Set(trainable), add, { dropoutSeed: seed + index, ...options });
      const own = tape.record(() => piece.forward(pass));
      using _ = owned(own);
      objective.counts.backwardPasses++;
      // Each example has its share of the whole batch, however long it is and whichever piece it is in.
      tf.tidy(() =>
        tape.backward(own, tf.fill(own.shape, 1 / (piece === objective ? own.size : objective.size)))
      );
      for (const loss of finite(await own.data() as Float32Array)) losses.push(loss);
    }
    const loss = mean(losses), norm = await totalNorm(gradients);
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
export const backprop: Part<Estimator, BackpropOptions> = part({
  clip: real(0, "The largest norm of the whole gradient; 0 for no limit", { min: 0 }),
  gradientCheckpointing: flag(
    false,
    "Keep only each block's input, and compute the block again in the backward pass",
  ),
  gradientAccumulation: whole(1, "The batches whose gradients are averaged for one step", { min: 1 }),
}, (options) => (step) => backpropagate(step, options.clip, {}, options));

/** Its row in the catalogue. */
export const BACKPROP_ROWS: Record<string, Entry> = {
  backprop: {
    about: "The exact gradient, by backpropagation",
    gradient: backprop,
    costs: {
      gradient: ({ gradientCheckpointing, gradientAccumulation }: BackpropOptions) => ({
        checkpoints: gradientCheckpointing,
        accumulates: gradientAccumulation > 1,
      }),
    },
  },
};
