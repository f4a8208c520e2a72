/** What the bandit learns. */
import { Random } from "../../../lib/base/random.ts";
import { PROBABILITIES } from "../../../lib/methods/prebackrazor/draw.ts";
import { BEST_VARIANCE, UNIFORM_VARIANCE, variances } from "../../../lib/theory/prebackrazor/bandit.ts";
import type { Run } from "../../../lib/train/run.ts";

/** V along runs on eight arms with fixed norms, as printed and with the shift, between its two references. */
export function banditCurves(
  banditRate: number,
  steps = 3000,
): { step: number; variance: number; series: string }[] {
  const run = (lossShift: boolean): number[] => variances(steps, { banditRate, lossShift }, new Random(0));
  const curves = {
    "As printed": run(false),
    "With lossShift": run(true),
    "Equal probabilities": new Array<number>(steps).fill(UNIFORM_VARIANCE),
    "The best": new Array<number>(steps).fill(BEST_VARIANCE),
  };
  return Object.entries(curves).flatMap(([series, values]) =>
    values.map((variance, step) => ({ step, variance, series })).filter(({ step }) => step % 20 === 0)
  );
}

/** The probabilities with which a run ended, of all its layers' columns. */
export function learnedProbabilities({ snapshot }: Run): number[] {
  return [...snapshot.state].filter(([name]) => name.endsWith(PROBABILITIES)).flatMap((
    [, { values }],
  ) => [...values]);
}
