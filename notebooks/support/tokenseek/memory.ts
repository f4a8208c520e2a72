/** Figures 1a and 6 and Table S12: the bytes of a step, by the share of tokens. */
import { sum } from "../../../lib/base/statistics.ts";
import type { Example } from "../../../lib/data/dataset.ts";
import { bytesOf, liveBytes, PeakMeter } from "../../../lib/gpu/memory.ts";
import { type Tensor, tf } from "../../../lib/gpu/tf.ts";
import { descend } from "../../../lib/methods/core/descent.ts";
import { Objective } from "../../../lib/methods/core/objective.ts";
import { resolveMethod } from "../../../lib/methods/resolve.ts";
import type { Model } from "../../../lib/models/model.ts";
import type { Pass } from "../../../lib/models/site.ts";
import { Problem } from "../../../lib/theory/shared/problem.ts";
import { planMemory } from "../../../lib/train/planner/plan.ts";
import { PAPER_MODELS } from "../bora.ts";
import { processorSeconds } from "../clock.ts";

/** Notes what its last forward pass left alive, on the tape or anywhere else. */
class Metered extends Objective {
  savedBytes = 0;

  override forward(pass: Pass): Tensor {
    const before = liveBytes(), losses = tf.tidy(() => super.forward(pass));
    this.savedBytes = liveBytes() - before;
    return losses;
  }
}

/** One step at one share. Peaks include the weights. */
export interface StepBytes {
  trains: string;
  share: number;
  weights: number;
  /** What the forward pass leaves for the backward one. */
  saved: number;
  /** The peak of a step, with the optimiser's state as it is from the second step on. */
  peak: number;
  /** The peak of scoring the batch. */
  scoring: number;
  /** The processor time of the step, and of scoring. */
  seconds: number;
  scoringSeconds: number;
}

/**
 * Adapts the model, scores the batch, and takes a step that moves nothing at each share. The bytes do not depend on
 * which tokens are chosen, so the steps take random ones and the batch is scored once.
 */
export async function stepBytes(
  model: Model,
  examples: readonly Example[],
  trains: string,
  shares: readonly number[],
  options: Record<string, unknown> = {},
): Promise<StepBytes[]> {
  const method = resolveMethod(`tokenseek+${trains}`, options), rows: StepBytes[] = [];
  const problem = new Problem(model, examples, await method.adapt(model, 0));
  const weights = sum(model.parameters, ({ tensor }) => bytesOf(tensor));
  const measure = async (action: () => Promise<unknown>): Promise<[peak: number, seconds: number]> => {
    using meter = new PeakMeter();
    const start = processorSeconds();
    await action();
    return [weights + meter.peakBytes, processorSeconds() - start];
  };
  const [scoring, scoringSeconds] = await measure(() => method.estimate.prePass!(problem.step(0)));
  const objective = new Metered(model, problem.objective.batch), step = problem.step(0, { objective });
  using state = step.state;
  // The first step makes the optimiser's state, and is not counted.
  for (const share of [shares[0], ...shares]) {
    const { estimate, optimizer } = resolveMethod("tokentune", { tokenShare: share }), held = state.bytes;
    const [peak, seconds] = await measure(() => descend(step, estimate, optimizer));
    rows.push({
      trains,
      share,
      weights,
      saved: objective.savedBytes,
      peak: held + peak,
      seconds,
      scoring,
      scoringSeconds,
    });
  }
  return rows.slice(1);
}

/** Figure 1a, from the planner: what full tuning of LLaMA-3-8B holds, in GiB. */
export async function memoryByBatch(
  batchSizes: readonly number[],
  tokens: number,
): Promise<{ batchSize: number; part: string; size: number }[]> {
  const model = PAPER_MODELS["LLaMA-3-8B"].config, rows = [];
  for (const batchSize of batchSizes) {
    const [{ memory, trainable, activationBytes }] = await planMemory({
      model,
      method: "full",
      batchSize,
      tokens,
    });
    const parts = {
      Weights: memory.weights,
      "Gradients and Adam": 4 * trainable + memory.state,
      Activations: activationBytes,
    };
    rows.push(...Object.entries(parts).map(([part, bytes]) => ({ batchSize, part, size: bytes / 2 ** 30 })));
  }
  return rows;
}
