/** What the variants save, and how long they take. */
import { Random } from "../../../lib/base/random.ts";
import { Sample, sum } from "../../../lib/base/statistics.ts";
import type { Dataset } from "../../../lib/data/dataset.ts";
import { useBackend } from "../../../lib/gpu/backend.ts";
import { bytesOf, liveBytes, PeakMeter } from "../../../lib/gpu/memory.ts";
import { withGradient } from "../../../lib/gpu/tape.ts";
import type { Tensor } from "../../../lib/gpu/tf.ts";
import { descend } from "../../../lib/methods/core/descent.ts";
import { Objective } from "../../../lib/methods/core/objective.ts";
import type { Step } from "../../../lib/methods/core/parts.ts";
import { resolveMethod } from "../../../lib/methods/resolve.ts";
import { loadModel } from "../../../lib/models/load.ts";
import { randomLinear } from "../../../lib/models/mlp.ts";
import type { ModelSource } from "../../../lib/models/model.ts";
import type { Pass } from "../../../lib/models/site.ts";
import { gaussian, Stack } from "../../../lib/theory/prebackrazor/stack.ts";
import { Problem } from "../../../lib/theory/shared/problem.ts";
import type { Contender } from "../../../lib/train/compare.ts";
import type { Run } from "../../../lib/train/run.ts";
import { processorSeconds } from "../clock.ts";
import { isQuick } from "../small_scale.ts";

/** Calls `onTurn` when the forward pass is over and the backward pass begins. */
class TurningObjective extends Objective {
  constructor({ model, batch, counts }: Objective, readonly onTurn: () => void) {
    super(model, batch, counts);
  }

  override forward(pass: Pass): Tensor {
    const losses = super.forward(pass);
    return withGradient({ losses }, () => losses.clone(), () => ({
      backward: (dy) => {
        this.onTurn();
        return { losses: dy };
      },
    }));
  }
}

/** What one step cost. */
export interface Measured {
  /** All that is live between the passes and was not before, whether the tape or the method holds it. */
  savedBytes: number;
  /** The most bytes above those live before. */
  transientBytes: number;
  /** Processor time. */
  forwardSeconds: number;
  seconds: number;
}

/** Measures `action`, which runs one forward and one backward pass on the step that it is given. */
export async function measure(step: Step, action: (step: Step) => Promise<unknown>): Promise<Measured> {
  using meter = new PeakMeter();
  const live = liveBytes(), start = processorSeconds(), turn = { savedBytes: NaN, forwardSeconds: NaN };
  const objective = new TurningObjective(step.objective, () => {
    turn.savedBytes = liveBytes() - live - 2 * 4 * step.objective.size; // not the losses and their gradient
    turn.forwardSeconds = processorSeconds() - start;
  });
  await action({ ...step, objective });
  return { ...turn, transientBytes: meter.peakBytes, seconds: processorSeconds() - start };
}

const least = (steps: Measured[], key: keyof Measured): number => Math.min(...steps.map((step) => step[key]));

/** One variant's step. */
export interface StepCost {
  label: string;
  savedBytes: number;
  /** Against the first variant's. */
  share: number;
  /** With the weights and the optimiser's state. */
  peakBytes: number;
  /** The least processor time. */
  seconds: number;
}

/** Where steps are measured. */
export interface StepSetting {
  model: string | ModelSource;
  data: Dataset;
  batchSize: number;
  /** Makes every text this long. By default they are as they come. */
  tokens?: number;
  /** The steps measured, after one that makes the optimiser's state. By default 2. */
  rounds?: number;
}

/** Steps, too small to matter, of variants that add no adapter. The bytes are those of the largest draw. */
export async function stepCosts(
  { model: source, data, batchSize, tokens, rounds = 2 }: StepSetting,
  variants: readonly Contender[],
): Promise<StepCost[]> {
  using model = await loadModel(source, data, tokens ? { maxTokens: tokens } : {});
  const weights = sum(model.parameters, ({ tensor }) => bytesOf(tensor));
  const quick = isQuick(), rows: StepCost[] = [];
  const lengthened = (first: number): string =>
    data.train.slice(first, first + tokens!).map(({ text }) => text).join(" ");
  const examples = data.train.slice(0, quick ? 1 : batchSize)
    .map((example, i) => tokens && !quick ? { ...example, text: lengthened(i) } : example);
  for (const { method, label = method, options } of variants) {
    const { adapt, estimate, optimizer } = resolveMethod(method, {
      ...options,
      ...quick && { embeddings: false },
    });
    const steps: Measured[] = [];
    const trainable = await adapt(model, 0), problem = new Problem(model, examples, trainable);
    const first = new Problem(model, examples.slice(0, 1), trainable).step(0, { rate: 1e-12 });
    using state = first.state;
    if (!quick) await descend(first, estimate, optimizer);
    for (let index = 1; index <= (quick ? 1 : rounds); index++) {
      const step = problem.step(index, { index, state, rate: first.rate });
      steps.push(await measure(step, (step) => descend(step, estimate, optimizer)));
    }
    const savedBytes = Math.max(...steps.map((step) => step.savedBytes));
    rows.push({
      label,
      savedBytes,
      share: savedBytes / (rows[0]?.savedBytes ?? savedBytes),
      peakBytes: weights + state.bytes + Math.max(...steps.map((step) => step.transientBytes)),
      seconds: least(steps, "seconds"),
    });
  }
  return rows;
}

/** Each run's training loss, in means of five steps, against the time that its method's steps take. */
export function lossByTime(
  runs: readonly Run[],
  costs: readonly StepCost[],
): { method: string; seconds: number; loss: number }[] {
  return runs.flatMap(({ method, history }) => {
    const { seconds } = costs.find(({ label }) => label === method)!;
    return Array.from({ length: Math.ceil(history.length / 5) }, (_, i) => {
      const losses = new Sample(history.slice(5 * i, 5 * i + 5).map(({ loss }) => loss));
      return { method, seconds: (5 * i + losses.count) * seconds, loss: losses.mean };
    });
  });
}

/** One layer's least processor time under one way of pruning. */
export interface LayerTime {
  sparsity: number;
  pattern: string;
  forwardSeconds: number;
  seconds: number;
}

const PATTERNS = {
  "Entries (BackRazor)": "backrazor",
  "Columns (PreBackRazor)": "prebackrazor",
  Dense: "full",
};

/** The paper's Table 3: a square layer of width 768, on `images` sequences of 197 rows. */
export async function layerTimes(sparsities: readonly number[], images = 4): Promise<LayerTime[]> {
  await useBackend();
  const width = 768, [rows, rounds] = isQuick() ? [8, 1] : [197 * images, 6];
  const x = gaussian(rows * width, new Random(0));
  using model = new Stack(x, width, [randomLinear("layer", width, width, 0)]);
  const problem = model.problem(),
    cases = sparsities.flatMap((sparsity) =>
      Object.entries(PATTERNS).map(([pattern, name]) => {
        const { estimate } = resolveMethod(name, name === "full" ? {} : { sparsity });
        return { sparsity, pattern, estimate, steps: [] as Measured[] };
      })
    );
  // They take turns, so that a busy spell falls on all alike.
  for (let round = 0; round < rounds; round++) {
    for (const { estimate, steps } of cases) {
      steps.push(await measure(problem.step(0), async (step) => (await estimate(step))[Symbol.dispose]?.()));
    }
  }
  return cases.map(({ sparsity, pattern, steps }) => (
    { sparsity, pattern, forwardSeconds: least(steps, "forwardSeconds"), seconds: least(steps, "seconds") }
  ));
}
