/** The one training loop. */
import { TunebookError } from "../base/errors.ts";
import { yieldToEventLoop } from "../base/pace.ts";
import { onCpuIfTooLarge, useBackend } from "../gpu/backend.ts";
import { withPrecision } from "../gpu/precision.ts";
import type { Schedule } from "../methods/core/parts.ts";
import { brief, type Briefing } from "./briefing.ts";
import { checkStep } from "./definitions.ts";
import { evaluateTasks } from "./evaluate.ts";
import { type Inspector, lookInside } from "./inspector.ts";
import { type Job, prepareJob, type TuneSettings } from "./job.ts";
import { RunMeter } from "./meter.ts";
import { pinnedBase } from "./pin.ts";
import type { Cost, Progress, StepRecord } from "./records.ts";
import { reportOn } from "./report.ts";
import { Run } from "./run.ts";
import { digestsOf } from "./saving/digests.ts";
import { claimFolder } from "./saving/folder.ts";
import { writeRun } from "./saving/save.ts";
import { openSession, prePass, type Session } from "./session.ts";
import type { RunConfig } from "./settings.ts";
import { restoreState, restoreWeights, takeSnapshot } from "./snapshot.ts";
import { bestOf, outOfPatience, setAsideValidation } from "./stopping.ts";
import { summarize } from "./summary.ts";

/** A look at the live model. */
export interface StepWatching {
  /**
   * Is called, and awaited, after each step. What it does is in none of the run's results, counts, time or memory.
   * Its tensors are freed when it ends, so keep numbers or charts, or use `tf.keep`.
   */
  onStep?(inside: Inspector, record: StepRecord): unknown;
}

/** How a caller follows and stops a run. */
export interface Observer extends StepWatching {
  /** Aborting ends the run after the step in progress. The run is returned, and can go on. */
  signal?: AbortSignal;
  /** Takes the steps in place of the method's own schedule, as when its clients are other processes. */
  schedule?: Schedule;
  /** Called once the model is loaded, before any evaluation or step. */
  onStart?(briefing: Briefing): void | Promise<void>;
  /** Called after each step and evaluation. `live.run()` gives the run so far. */
  onProgress?(progress: Progress, live: { session: Session; run(): Promise<Run> }): void | Promise<void>;
}

/** Takes a stopped or finished run further. `steps` is the total to reach; other settings may only be repeated. */
export interface ResumeSettings extends Partial<TuneSettings> {
  /** A run or a folder, or `true` for `out`. */
  resume: Run | string | true;
}

/** A step failed. Nothing is lost: `run` holds everything up to the last whole step. */
export class TrainingError extends TunebookError {
  /** `run` is the last whole step before `cause` was thrown. */
  constructor(readonly run: Run, cause: unknown) {
    const message = cause instanceof Error ? cause.message : String(cause);
    const place = run.steps < run.plannedSteps ? `at step ${run.steps + 1}` : "after its last step";
    const again = message.endsWith('lower "learningRate"')
      ? " and start again, since a run resumes only at its own rate"
      : "";
    super(`${run.method} stopped ${place}. ${message}${again}`, { cause });
    Object.defineProperty(this, "run", { enumerable: false });
  }
}

/** The time between checkpoints, unless `saveEvery` is given. */
const SAVE_MILLISECONDS = 30_000;

/** A checkpoint that is slow to write puts the next one off by this many times as long. */
const PATIENCE = 10;

/** Trains a model, with no display. */
export async function train(settings: TuneSettings | ResumeSettings, observer: Observer = {}): Promise<Run> {
  return await trainJob(await prepareJob(settings), settings.backend, observer);
}

/** Trains, and where the job has a folder, saves now and then and however the run ends. */
export async function trainJob(job: Job, backend: string | undefined, observer: Observer): Promise<Run> {
  const { config, earlier, out, saveEvery } = job;
  if (out === undefined) return await trainRun(config, backend, observer, earlier);
  await useBackend(backend);
  using claim = await claimFolder(out);
  await job.checkOut();
  await digestsOf(config);

  let savedStep = earlier?.steps ?? 0, nextTime = performance.now() + SAVE_MILLISECONDS;
  const onProgress: Observer["onProgress"] = async (progress, live) => {
    const step = progress.history.length, now = performance.now();
    if (step > savedStep && (saveEvery === undefined ? now >= nextTime : step % saveEvery === 0)) {
      await writeRun(await live.run(), claim);
      savedStep = step;
      nextTime = performance.now() + Math.max(SAVE_MILLISECONDS, PATIENCE * (performance.now() - now));
    }
    await observer.onProgress?.(progress, live);
  };
  const save = (run: Run): Promise<void> =>
    writeRun(run, claim).catch((error) => Promise.reject(new TrainingError(run, error)));
  const run = await trainRun(config, backend, { ...observer, onProgress }, earlier).catch(async (error) => {
    if (error instanceof TrainingError) await save(error.run);
    throw error;
  });
  await save(run);
  return run;
}

/** Trains to a checked config, from the start or from where `earlier` ended. */
export async function trainRun(
  config: RunConfig,
  backend: string | undefined,
  observer: Observer,
  earlier?: Run,
): Promise<Run> {
  await useBackend(backend);
  return await onCpuIfTooLarge(() => trainOnCurrentBackend(config, observer, earlier));
}

async function trainOnCurrentBackend(config: RunConfig, observer: Observer, earlier?: Run): Promise<Run> {
  const { signal, onProgress, onStep } = observer;
  if (onStep !== undefined && typeof onStep !== "function") {
    throw new TunebookError(
      'Cannot use "onStep": give a function, such as (inside, { loss }) => losses.push(loss)',
    );
  }
  using meter = new RunMeter();
  const { train, validation } = setAsideValidation(config.data, config), data = { ...config.data, train };
  using session = await openSession({ ...config, data }, observer.schedule, true);
  const { model, method, stepper, state, counts } = session, device = await useBackend();
  config = { ...config, ...pinnedBase(config, model), precision: session.precision };
  const training = { ...config, data }, from = earlier?.snapshot.latest ?? earlier?.snapshot;
  const report = earlier?.report ?? await reportOn(model, config.data);
  await observer.onStart?.(brief(data, report, validation.length, model));
  await meter.aside(() => checkStep(config.definitions, method.optimizer, stepper.trainable));
  if (earlier) {
    restoreState(from!, state);
    Object.assign(counts, { forwardPasses: earlier.forwardPasses, backwardPasses: earlier.backwardPasses });
  }
  const opened = performance.now();
  await prePass(training, session, earlier?.steps ?? 0, signal);
  const prePassSeconds = method.estimate.prePass ? (performance.now() - opened) / 1000 : 0;
  if (from) restoreWeights(from.trained, stepper.trainable);

  let best = earlier?.snapshot;
  const history = [...earlier?.history ?? []], evaluations = [...earlier?.evaluations ?? []];
  const progress: Progress = {
    method: config.label,
    seed: config.seed,
    plannedSteps: config.steps,
    history,
    evaluations,
  };
  let seconds = (earlier?.seconds ?? 0) + prePassSeconds;
  const cost = (): Cost => ({ ...counts, seconds });
  const run = async (): Promise<Run> => {
    const peakBytes = Math.max(meter.peakBytes, earlier?.peakBytes ?? 0);
    const summary = {
      ...summarize(training, session, progress, { peakBytes, validation: validation.length }),
      ...cost(),
      backend: device.name,
      precision: session.precision,
      report,
    };
    const records = { summary, history: [...history], evaluations: [...evaluations] };
    const latest = await takeSnapshot(stepper, state), { bestStep = history.length } = summary;
    return new Run(config, bestStep < history.length ? { ...best!, latest } : latest, records);
  };
  const evaluateIfDue = async (): Promise<void> => {
    const step = history.length,
      due = step === 0 || step === config.steps || step % config.evaluateEvery === 0;
    if (!due || evaluations.at(-1)?.step === step) return;
    const { batchSize } = method.values, heldOut = await evaluateTasks(session, data, batchSize, signal);
    const checked = config.keepBest &&
      await evaluateTasks(session, { ...data, test: validation }, batchSize, signal);
    evaluations.push({ step, ...cost(), ...heldOut, ...checked && { validation: checked.scores } });
    if (bestOf(evaluations)?.step === step) best = await takeSnapshot(stepper, state);
    await onProgress?.(progress, { session, run });
  };

  try {
    await evaluateIfDue();
    while (history.length < config.steps && !outOfPatience(evaluations, config)) {
      await yieldToEventLoop();
      signal?.throwIfAborted();
      const started = performance.now(),
        loss = await withPrecision(session.precision, () => stepper.step(history.length));
      seconds += (performance.now() - started) / 1000;
      history.push({ step: history.length + 1, loss, ...cost() });
      await onProgress?.(progress, { session, run });
      if (onStep) {
        const look = async (inside: Inspector): Promise<void> =>
          void await onStep(inside, { ...history.at(-1)! });
        await meter.aside(() => lookInside(training, session, history.length, look));
      }
      await evaluateIfDue();
    }
  } catch (error) {
    const stopped = signal?.aborted && error === signal.reason;
    if (!stopped) throw history.length > 0 ? new TrainingError(await run(), error) : error;
  }
  return await run();
}

/** Loads the model and starts the method, to say what training would be given. It trains and writes nothing. */
export async function briefJob(
  { config, earlier }: Pick<Job, "config" | "earlier">,
  backend?: string,
): Promise<Briefing> {
  await useBackend(backend);
  const { train, validation } = setAsideValidation(config.data, config), data = { ...config.data, train };
  using session = await openSession({ ...config, data }, undefined, true);
  return brief(
    data,
    earlier?.report ?? await reportOn(session.model, config.data),
    validation.length,
    session.model,
  );
}
