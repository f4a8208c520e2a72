import { DivergedError } from "../../methods/core/objective.ts";
import { minimize, MinimizeError } from "../../train/minimize.ts";
import type { Lab } from "../claim.ts";

/** Runs Algorithm 1 by the code that trains, until the gap is at most `target` or the steps are spent. */
export async function algorithmOne(
  gap: (theta: Float64Array) => number,
  start: Float64Array,
  { options, steps, target, lab }: {
    options: Record<string, unknown>;
    steps: number;
    target: number;
    lab: Lab;
  },
): Promise<{ steps: number; gap: number }> {
  const stop = new AbortController(),
    signal = AbortSignal.any([stop.signal, ...lab.signal ? [lab.signal] : []]);
  const f = (x: Float32Array): number => {
    const value = gap(Float64Array.from(x));
    if (value <= target) stop.abort();
    return value;
  };
  try {
    const settings = {
      method: "helene",
      options: { ...options, warmupSteps: 0 },
      steps,
      seed: lab.seed,
      signal,
    };
    const result = await minimize(f, start, settings);
    await lab.pause();
    return { steps: result.steps, gap: result.value };
  } catch (error) {
    if (error instanceof MinimizeError && error.cause instanceof DivergedError) {
      return { steps, gap: Infinity };
    }
    throw error;
  }
}
