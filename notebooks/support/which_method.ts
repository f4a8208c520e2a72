/** Every method under one protocol: the same model, splits, batches, passes and search for a rate. */
import { TunebookError } from "../../lib/base/errors.ts";
import { marginOf } from "../../lib/base/intervals.ts";
import { Sample } from "../../lib/base/statistics.ts";
import type { Dataset } from "../../lib/data/dataset.ts";
import { type DataSource, loadData } from "../../lib/data/load.ts";
import { liveBytes } from "../../lib/gpu/memory.ts";
import { describeMethod } from "../../lib/methods/resolve.ts";
import { SEARCHES } from "../../lib/methods/zo_pog/catalogue.ts";
import type { CompareObserver, Contender } from "../../lib/train/compare.ts";
import type { TuneSettings } from "../../lib/train/job.ts";
import type { RunSummary } from "../../lib/train/records.ts";
import type { Run } from "../../lib/train/run.ts";
import { type Observer, train } from "../../lib/train/train.ts";
import { processorSeconds } from "./clock.ts";
import { type Scale, smallScale } from "./small_scale.ts";
import { compareTuned, type Trainer, type TunedRow } from "./tuned.ts";

/** What to compare, and on what budget. */
export interface ContestSettings {
  /** Texts with classes. */
  data: DataSource;
  methods: string[];
  /** For each run, forward and backward together. */
  passes: number;
  batchSize: number;
  /** The last blocks of MiniLM, which are trained. */
  blocks: number;
}

/** One method's result. */
export interface Standing extends TunedRow {
  steps: number;
  /** Forward and backward. */
  passes: number;
  trainable: number;
  peakBytes: number;
  /** One for each seed. */
  runs: RunSummary[];
}

const VALIDATION = 400, HELD_OUT = 300, TRIAL_STEPS = 4;

const SITES = ["Amazon", "IMDb", "Yelp"];

/** The reviews in six classes: the site that each is from, and its sentiment. */
export async function sixClasses(): Promise<Dataset> {
  const sides = { train: [] as object[], test: [] as object[] }, descriptions: Record<string, string> = {};
  for (const site of SITES) {
    const data = await loadData(`reviews/${site.toLowerCase()}`);
    const names = data.labels.map((sentiment) => `${sentiment} ${site}`);
    for (const name of names) descriptions[name] = `A ${name} review.`;
    for (const side of ["train", "test"] as const) {
      sides[side].push(...data[side].map(({ text, label }) => ({ text, label: names[label!] })));
    }
  }
  return { ...await loadData(sides, { descriptions }), name: "six classes" };
}

/** Such a method pays for the blocks that the others read from a store. */
function learnsPrompt(method: string): boolean {
  const { trains } = describeMethod(method).combination;
  return trains in SEARCHES || trains.endsWith("prompt");
}

/**
 * A few steps give the passes that a step takes, and the peak. The model is loaded before the meter starts,
 * or its lower blocks, which are freed at once, would be the peak.
 */
async function trial(
  { model, data }: Scale,
  contender: Contender,
  signal?: AbortSignal,
): Promise<{ passesInStep: number; peakBytes: number }> {
  const before = liveBytes(), loaded = await model.load(data, 0), weights = liveBytes() - before;
  const run = await train({
    ...contender,
    model: { name: model.name, load: () => loaded },
    data: { ...data, test: data.test.slice(0, 1) },
    steps: TRIAL_STEPS,
  }, { signal });
  signal?.throwIfAborted();
  return {
    passesInStep: (run.forwardPasses + run.backwardPasses) / TRIAL_STEPS,
    peakBytes: weights + run.peakBytes,
  };
}

/** Trains, and gives the steps' time as the processor's. */
async function timed(
  settings: TuneSettings,
  observer: Observer | undefined,
  seconds: Map<Run, number>,
): Promise<Run> {
  let processor = 0, clock = 0, last = { steps: 0, used: processorSeconds(), at: performance.now() };
  const run = await train(settings, {
    ...observer,
    onProgress({ history }) {
      if (history.length > last.steps) {
        processor += processorSeconds() - last.used;
        clock += (performance.now() - last.at) / 1000;
      }
      last = { steps: history.length, used: processorSeconds(), at: performance.now() };
    },
  });
  seconds.set(run, run.seconds * processor / clock); // run.seconds includes any prePass before the first step
  return run;
}

/** Yields each method's result as it is known. */
export async function* contest(
  { data: source, methods, passes, batchSize, blocks }: ContestSettings,
  observer: CompareObserver = {},
): AsyncGenerator<Standing> {
  methods.forEach((method) => describeMethod(method)); // a misspelt name should not wait for its turn
  const data = await loadData(source);
  if (data.task !== "classification" || data.train[0].text === undefined) {
    throw new TunebookError(
      `Cannot hold the contest on "${data.name}": it needs texts with classes; for other tasks use compare`,
    );
  }
  const validation = Math.min(VALIDATION, Math.ceil(data.train.length / 5));
  const top = await smallScale({ data, blocks, validation, train: passes * batchSize, test: HELD_OUT });

  for (const method of methods) {
    const wholeModel = learnsPrompt(method), contender = { method, options: { batchSize } };
    const scale = wholeModel ? { ...top, model: top.whole } : top;
    const { passesInStep, peakBytes } = await trial(scale, contender, observer.signal);
    const steps = Math.max(2, Math.floor(passes / passesInStep));
    const seconds = new Map<Run, number>(), trainer: Trainer = (run, watcher) => timed(run, watcher, seconds);
    const { rows: [row], runs } = await compareTuned(
      { scale, methods: [contender], steps, widen: 3, evaluations: 1, trainer },
      observer,
    );
    const [{ forwardPasses, backwardPasses, trainable }] = runs;
    yield {
      ...row,
      method,
      steps,
      seconds: new Sample(runs.map((run) => seconds.get(run) ?? NaN)).mean,
      passes: forwardPasses + backwardPasses,
      trainable,
      peakBytes,
      runs: runs.map((run) => ({
        ...run.toJSON(),
        method: wholeModel ? `${method} †` : method,
        seconds: seconds.get(run) ?? NaN,
        peakBytes,
        memory: { ...run.memory, transient: peakBytes - run.memory.weights - run.memory.state },
      })),
    };
  }
}

/** How a method's held-out loss stands to a baseline's, by a paired t-test over the seeds. */
export function against(one: Standing, baseline: Standing): "better" | "worse" | "unclear" {
  if (!Number.isFinite(one.loss)) return "worse";
  const gaps = new Sample(one.runs.map(({ after }, i) => after.loss - baseline.runs[i].after.loss));
  return Math.abs(gaps.mean) > marginOf(gaps) ? (gaps.mean < 0 ? "better" : "worse") : "unclear";
}
