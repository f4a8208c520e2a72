/** Says when a run's result is not what it may look like. */
import { mean } from "../base/statistics.ts";
import { dataAdvice, written } from "../data/advice.ts";
import { quoted } from "../data/cells.ts";
import { headline, isError } from "./judging.ts";
import type { EvaluationRecord, RunSummary, StepRecord } from "./records.ts";

/** A rise of the held-out loss below this factor is taken for noise. */
const RISE = 1.1;

const brief = (value: number): number => Number(value.toPrecision(3));

type Outcome = Pick<RunSummary, "before" | "after" | "baseline" | "bestStep" | "steps" | "options">;

/** Whether the training loss of the last fifth of the steps is well below that just before step `from`. */
function keptLearning(history: readonly StepRecord[], from: number): boolean {
  const span = Math.ceil(history.length / 5), losses = history.map(({ loss }) => loss);
  const earlier = from === 0 ? losses.slice(0, span) : losses.slice(Math.max(0, from - span), from);
  return history.length > 1 && RISE * mean(losses.slice(-span)) < mean(earlier);
}

function courseWarning(
  { before, after, options, bestStep }: Outcome,
  history: readonly StepRecord[],
  evaluations: readonly EvaluationRecord[],
): string | undefined {
  const rate = typeof options.learningRate === "number" && options.learningRate > 0
    ? `a lower learning rate, such as the options ${
      written({ learningRate: brief(options.learningRate / 10) })
    }`
    : "other options";
  if (!Number.isFinite(after.loss)) {
    return `The model is broken, as its held-out loss is ${after.loss}: start again with ${rate}`;
  }
  if (bestStep === 0) {
    return `No step did better on the validation rows than the untuned model, which was kept: start again with ${rate}`;
  }
  const best = evaluations.reduce((a, b) => b.scores.loss < a.scores.loss ? b : a);
  const rose = (from: number): boolean => after.loss > from + (RISE - 1) * Math.abs(from);
  if (bestStep === undefined && rose(best.scores.loss) && keptLearning(history, best.step)) {
    return `The run overfitted: held-out loss rose from ${brief(best.scores.loss)} at step ${best.step} to ` +
      `${brief(after.loss)} while training loss fell. To keep the best step, start again with ${
        written({ keepBest: true })
      }`;
  }
  const metric = headline(after), [first, last] = [before[metric]!, after[metric]!];
  const fell = isError(metric) ? last > 1.01 * first : last < first;
  if (
    !rose(before.loss) && !(fell && after.loss > before.loss) && !(!isError(metric) && last < first - 0.05)
  ) return;
  const shown = fell ? metric : "loss";
  return `The run ended worse than it began (held-out ${shown} ${brief(before[shown]!)} → ${
    brief(after[shown]!)
  }): ` +
    `start again with ${rate}`;
}

/** The warnings on a run. `kept` is the evaluation of its weights, if they have had one. */
export function warningsOn(
  run: Outcome,
  history: readonly StepRecord[],
  evaluations: readonly EvaluationRecord[],
  kept: EvaluationRecord | undefined,
  weighted: boolean,
): string[] {
  if (!kept || run.steps === 0) return [];
  const { after, baseline } = run,
    course = courseWarning(run, history, evaluations),
    warnings = course ? [course] : [];
  if (!Number.isFinite(after.loss)) return warnings;
  const metric = headline(after), constant = baseline?.scores[metric];
  if (kept.soleAnswer !== undefined) {
    const weights = baseline?.uneven && !weighted
      ? `, or with ${dataAdvice({ classWeights: "balanced" })}`
      : "";
    const answer = kept.soleAnswer ? quoted(kept.soleAnswer) : "no class";
    warnings.push(
      `The model always predicts ${answer} on the held-out examples: check the labels, and train for longer${weights}`,
    );
  } else if (
    constant !== undefined && (isError(metric) ? after[metric]! >= constant : after[metric]! <= constant)
  ) {
    warnings.push(`The held-out ${metric} is no better than the baseline's, which ignores the input`);
  }
  return warnings;
}
