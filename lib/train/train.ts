/** The one training loop. */
import { TunebookError } from "../base/errors.ts";
import { breathe } from "../base/pace.ts";
import { useBackend } from "../gpu/backend.ts";
import { bytesOf, PeakMeter } from "../gpu/memory.ts";
import { countValues } from "../models/parameter.ts";
import { evaluate } from "./evaluate.ts";
import type { Cost, Progress, RunSummary } from "./records.ts";
import { Run } from "./run.ts";
import { checkSessionFits, openSession, type Session } from "./session.ts";
import { count, type Plan, planRun, type TuneSettings } from "./settings.ts";
import { restoreState, restoreWeights, takeSnapshot } from "./snapshot.ts";

/** How a caller follows and stops a run. */
export interface Observer {
  /** Aborting ends the run after the step in progress. The run is returned, and can go on. */
  signal?: AbortSignal;
  /** Called after each step and evaluation. `live.run()` gives the run so far. */
  onProgress?(progress: Progress, live: { session: Session; run(): Promise<Run> }): void | Promise<void>;
}

/** Takes a stopped or finished run further. */
export interface ResumeSettings {
  resume: Run;
  /** The total to reach. By default what the run had planned. */
  steps?: number;
  backend?: string;
}

/** A step failed. Nothing is lost: `run` holds everything up to the last whole step. */
export class TrainingError extends TunebookError {
  constructor(readonly run: Run, cause: unknown) {
    const message = cause instanceof Error ? cause.message : String(cause);
    super(`${run.method} stopped at step ${run.steps + 1}. ${message}`, { cause });
    Object.defineProperty(this, "run", { enumerable: false });
  }
}

/** Trains a model, with no display. */
export async function train(settings: TuneSettings | ResumeSettings, observer: Observer = {}): Promise<Run> {
  if (!("resume" in settings)) return await trainPlan(await planRun(settings), settings.backend, observer);
  const { resume, backend, steps = resume.plannedSteps } = settings;
  if (count("steps", steps) < resume.steps) {
    throw new TunebookError(
      `Cannot resume to step ${steps}: the run has already taken ${resume.steps}; "steps" is the total`,
    );
  }
  return await trainPlan({ ...resume.plan, steps }, backend, observer, resume);
}

/** Trains to a checked plan, from the start or from where `earlier` ended. */
export async function trainPlan(
  plan: Plan,
  backend: string | undefined,
  observer: Observer,
  earlier?: Run,
): Promise<Run> {
  const { signal, onProgress } = observer, device = await useBackend(backend);
  using meter = new PeakMeter();
  using session = await openSession(plan);
  const { model, method, stepper, state, counts } = session;
  checkSessionFits(session);
  if (earlier) {
    restoreWeights(earlier.snapshot.trained, stepper.trainable);
    restoreState(earlier.snapshot, state);
    Object.assign(counts, { forwardPasses: earlier.forwardPasses, backwardPasses: earlier.backwardPasses });
  }

  const history = [...earlier?.history ?? []], evaluations = [...earlier?.evaluations ?? []];
  const progress: Progress = {
    method: plan.label,
    seed: plan.seed,
    plannedSteps: plan.steps,
    history,
    evaluations,
  };
  let seconds = earlier?.seconds ?? 0;
  const cost = (): Cost => ({ ...counts, seconds });
  const run = async (): Promise<Run> => {
    const peakBytes = Math.max(meter.peakBytes, earlier?.peakBytes ?? 0);
    const summary = { ...summarize(plan, session, progress, peakBytes), ...cost(), backend: device.name };
    const records = { summary, history: [...history], evaluations: [...evaluations] };
    return new Run(plan, await takeSnapshot(stepper.trainable, state), records);
  };
  const evaluateIfDue = async (): Promise<void> => {
    const step = history.length, due = step === 0 || step === plan.steps || step % plan.evaluateEvery === 0;
    if (!due || evaluations.at(-1)?.step === step) return;
    evaluations.push({
      step,
      ...cost(),
      scores: await evaluate(model, plan.data.test, method.values.batchSize, signal),
    });
    await onProgress?.(progress, { session, run });
  };

  try {
    await evaluateIfDue();
    while (history.length < plan.steps) {
      await breathe();
      signal?.throwIfAborted();
      const started = performance.now(), loss = await stepper.step(history.length);
      seconds += (performance.now() - started) / 1000;
      history.push({ step: history.length + 1, loss, ...cost() });
      await onProgress?.(progress, { session, run });
      await evaluateIfDue();
    }
  } catch (error) {
    const stopped = signal?.aborted && error === signal.reason;
    if (!stopped) throw history.length > 0 ? new TrainingError(await run(), error) : error;
  }
  return await run();
}

function summarize(
  plan: Plan,
  session: Session,
  progress: Progress,
  peakBytes: number,
): Omit<RunSummary, keyof Cost | "backend"> {
  const { model, stepper, state } = session, { history, evaluations } = progress, { data } = plan;
  const weights = model.parameters.reduce((sum, { tensor }) => sum + bytesOf(tensor), 0);
  return {
    method: plan.label,
    model: model.name,
    data: data.name,
    seed: plan.seed,
    steps: history.length,
    plannedSteps: plan.steps,
    options: plan.options,
    trainable: countValues(stepper.trainable),
    examples: { train: data.train.length, test: data.test.length },
    labels: data.labels,
    before: evaluations[0]?.scores ?? { loss: NaN },
    after: evaluations.at(-1)?.scores ?? { loss: NaN },
    evaluatedStep: evaluations.at(-1)?.step ?? 0,
    peakBytes,
    memory: { weights, state: state.bytes, transient: peakBytes - weights - state.bytes },
  };
}
