/** The live tensor bytes of one training step, stage by stage. They are counted, so one step is enough. */
import { sum } from "../../lib/base/statistics.ts";
import type { Example } from "../../lib/data/dataset.ts";
import { bytesOf, PeakMeter } from "../../lib/gpu/memory.ts";
import { descend } from "../../lib/methods/core/descent.ts";
import type { Estimator } from "../../lib/methods/core/parts.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import type { Model } from "../../lib/models/model.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";

/** The peak, weights included, by the end of each stage. */
export interface StepMemory {
  weights: number;
  inference: number;
  /** The probes, or backpropagation. */
  estimate: number;
  /** The whole step, with the optimiser's state. */
  step: number;
}

/** Takes one step, too small to matter, of a method that adds no adapter. All but the embeddings are trained. */
export async function stepMemory(
  model: Model,
  examples: readonly Example[],
  name: string,
  options: Record<string, unknown> = {},
): Promise<StepMemory> {
  const method = resolveMethod(name, { embeddings: false, ...options });
  const problem = new Problem(model, examples, await method.adapt(model, 0));
  const weights = sum(model.parameters, ({ tensor }) => bytesOf(tensor));
  const step = problem.step(0, { rate: 1e-12 });
  using _state = step.state;
  // Zoop tries each backward pass during its first probe, which would blur the stages.
  if (name === "zoop") (await method.estimate(step))[Symbol.dispose]?.();
  using meter = new PeakMeter();
  await problem.objective.loss();
  const found = { weights, inference: weights + meter.peakBytes, estimate: 0 };
  const metered: Estimator = async (step) => {
    const estimate = await method.estimate(step);
    found.estimate = weights + meter.peakBytes;
    return estimate;
  };
  await descend(step, metered, method.optimizer);
  return { ...found, step: weights + meter.peakBytes };
}
