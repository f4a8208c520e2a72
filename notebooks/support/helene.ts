/** The experiments of HELENE's notebook. */
import { norm, squaredDistance } from "../../lib/base/algebra.ts";
import { readOptions } from "../../lib/base/options.ts";
import { Sample } from "../../lib/base/statistics.ts";
import type { Dataset, Example } from "../../lib/data/dataset.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { make } from "../../lib/methods/core/parts.ts";
import { exampleSlopes } from "../../lib/methods/helene/estimator.ts";
import { gradientWeightAt } from "../../lib/methods/helene/optimizer.ts";
import { HELENE_OPTIONS, type HeleneOptions } from "../../lib/methods/helene/options.ts";
import { Linear } from "../../lib/models/layers.ts";
import { loadModel } from "../../lib/models/load.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import type { Model } from "../../lib/models/model.ts";
import { Pass } from "../../lib/models/site.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import type { TuneSettings } from "../../lib/train/job.ts";
import type { Run } from "../../lib/train/run.ts";
import type { Session } from "../../lib/train/session.ts";
import { train } from "../../lib/train/train.ts";
import { isQuick, type Scale } from "./small_scale.ts";

export { recomputedFigures } from "./helene_printed.ts";
export { withBestRates } from "./helene_rates.ts";
export { toyComparison, toyLoss } from "./helene_toy.ts";

/** The inputs of a model's last linear layer, [examples, width]. */
function featuresOf(model: Model, last: Linear, examples: readonly Example[]): Promise<Float32Array> {
  return valuesOf(() => {
    let features: Tensor | undefined;
    const pass: Pass = new Pass({
      hook(site, input, rows): Tensor {
        if (site.name === last.name) features = tf.keep((input as Tensor).clone());
        return site.forward(pass, input, rows);
      },
    });
    model.forward(pass, model.prepare(examples));
    const copy = features!.clone();
    features!.dispose();
    return copy;
  });
}

/** The classifier alone, on the model's frozen sentence embeddings. It starts where the model does, and is cheap. */
export async function classifierOnly(scale: Scale): Promise<Scale> {
  using model = await loadModel(scale.model, scale.data);
  const last = model.sites.findLast((site) => site instanceof Linear)!, { inputs, outputs } = last;
  const weights = await last.weight.tensor.data();
  const embed = async (examples: readonly Example[]): Promise<Example[]> => {
    const embedded: Example[] = [];
    for (let start = 0; start < examples.length; start += 32) {
      const some = examples.slice(start, start + 32), values = await featuresOf(model, last, some);
      embedded.push(
        ...some.map(({ label }, i) => ({ label, values: values.slice(i * inputs, (i + 1) * inputs) })),
      );
    }
    return embedded;
  };
  const data: Dataset = {
    ...scale.data,
    shape: [inputs],
    train: await embed(scale.data.train),
    test: await embed(scale.data.test),
  };
  const name = "minilm (classifier only)";
  const load = (): Model => {
    const classifier = new Mlp([inputs, outputs], 0);
    classifier.parameters[0].assign(tf.tensor(weights, [outputs, inputs]));
    return Object.assign(classifier, { name });
  };
  return {
    model: { name, load },
    data,
    validation: { ...data, test: await embed(scale.validation.test) },
    description: scale.description.replace(scale.model.name, name),
  };
}

/** What a run of HELENE needs besides its scale. */
type Settings = Pick<TuneSettings, "options" | "seed"> & { steps: number };

/** Trains HELENE, and collects what `look` sees at every `every`-th step. */
async function observed<Row>(
  { model, validation }: Scale,
  { steps, ...settings }: Settings,
  every: number,
  look: (session: Session, step: number) => Promise<Row[]>,
): Promise<Row[]> {
  const rows: Row[] = [];
  let seen = 0;
  await train({
    ...settings,
    model,
    data: validation,
    method: "helene",
    steps: isQuick() ? 2 : steps,
    evaluateEvery: 0,
  }, {
    async onProgress({ history: { length: step } }, { session }): Promise<void> {
      if (step === seen || step % every !== 0 && step !== 1) return;
      rows.push(...await look(session, seen = step));
    },
  });
  return rows;
}

function momentOf({ state }: Session, name: string, moment: string): Promise<Float32Array> {
  return state.tensors.get(`${name}.${moment}`)!.data<"float32">();
}

/** Figure 5: the deviation of h in the attention's norm over that in each other layer of a block. */
export function curvatureSpread(
  scale: Scale,
  settings: Settings,
): Promise<{ step: number; layer: string; ratio: number }[]> {
  return observed(scale, settings, 10, async (session, step) => {
    const deviation = async (name: string): Promise<number> =>
      Math.sqrt(
        new Sample((await momentOf(session, `${name}.weight`, "curvature")).subarray(0, 50_000)).variance,
      );
    const { sites } = session.model, [first, second] = sites.filter(({ kind }) => kind === "norm");
    const layers = sites.flatMap((site) =>
      site instanceof Linear && site.role ? [[site.role, site.name]] : []
    );
    const reference = await deviation(first.name), rows = [];
    for (const [layer, name] of [...layers, ["final norm", second.name]]) {
      rows.push({ step, layer, ratio: reference / await deviation(name) });
    }
    return rows;
  });
}

/** Figure 8: the length of the training set's gradient, and the root mean square error of its estimates. */
export function signalAndNoise(
  scale: Scale,
  settings: Settings,
): Promise<{ step: number; series: string; length: number }[]> {
  const examples = scale.data.train, estimator = make(exampleSlopes);
  return observed(scale, settings, 50, async ({ model, stepper, method }, step) => {
    const [weight] = stepper.trainable, [gradient] = await new Problem(model, examples, [weight]).gradient();
    const errors = new Sample(), size = method.values.batchSize;
    for (let start = 0; start + size <= examples.length; start += size) {
      const batch = new Problem(model, examples.slice(start, start + size), [weight]);
      errors.add(
        squaredDistance((await batch.estimate(estimator, step * examples.length + start))[0], gradient),
      );
    }
    return [
      { step, series: "Gradient", length: norm(gradient) },
      { step, series: "Error of an estimate", length: Math.sqrt(errors.mean) },
    ];
  });
}

/** Appendix E.3: the share of the weights whose step is capped, under Sophia's clip of the update. */
export function cappedShare(scale: Scale, settings: Settings): Promise<{ step: number; share: number }[]> {
  const options = { ...settings.options, clip: "update" };
  return observed(scale, { ...settings, options }, 10, async (session, step) => {
    const { gamma, guard, floor } = session.method.values as unknown as HeleneOptions;
    const [{ name }] = session.stepper.trainable;
    const m = await momentOf(session, name, "momentum"), h = await momentOf(session, name, "curvature");
    return [{
      step,
      share: m.filter((value, i) => Math.abs(value) > floor * (gamma * h[i] + guard)).length / m.length,
    }];
  });
}

/** Three seeds of HELENE for each of several settings, as runs labelled by the keys. */
export async function variations(
  { model, data }: Scale,
  variants: Record<string, Record<string, unknown>>,
  { steps, options }: Settings,
): Promise<Run[]> {
  const runs: Run[] = [], length = isQuick() ? 2 : steps;
  for (const [label, own] of Object.entries(variants)) {
    for (const seed of isQuick() ? [0] : [0, 1, 2]) {
      const run = { model, data, label, seed, steps: length, evaluateEvery: Math.ceil(length / 2) };
      runs.push(await train({ ...run, method: "helene", options: { ...options, ...own } }));
    }
  }
  return runs;
}

/** The mean and deviation over seeds of the held-out scores of each label. */
export function overSeeds(runs: readonly Run[]): { setting: string; loss: string; accuracy: string }[] {
  const spread = (values: number[], digits: number): string => {
    const { mean, variance } = new Sample(values);
    return mean.toFixed(digits) + (values.length > 1 ? ` ± ${Math.sqrt(variance).toFixed(digits)}` : "");
  };
  return [...Map.groupBy(runs, ({ method }) => method)].map(([setting, own]) => ({
    setting,
    loss: spread(own.map(({ after }) => after.loss), 3),
    accuracy: spread(own.map(({ after }) => 100 * (after.accuracy ?? NaN)), 1),
  }));
}

/** Figure 9: peak memory on the whole MiniLM. Inference and every step see the same sentences. */
export async function peakMemory(
  data: Dataset,
  methods: string[],
  batchSize: number,
): Promise<{ method: string; batch: number; peakMB: number; stateMB: number; ratio: number }[]> {
  const batch = data.train.slice(0, batchSize),
    shared = { data: { ...data, train: batch, test: batch }, options: { batchSize } };
  const runs = [await train({ ...shared, method: "mezo", label: "inference", steps: 0 })];
  for (const method of methods) runs.push(await train({ ...shared, method, steps: 2, evaluateEvery: 0 }));
  return runs.map(({ method, peakBytes, memory }) => ({
    method,
    batch: batch.length,
    peakMB: peakBytes / 1e6,
    stateMB: memory.state / 1e6,
    ratio: peakBytes / runs[0].peakBytes,
  }));
}

/** How much longer than MeZO's a step is at the same rate, if every squared slope is `squaredSlope` and h its mean. */
export function stepGain(
  squaredSlope: number,
  steps: number,
  given: Partial<HeleneOptions>,
): { step: number; gain: number }[] {
  const options = readOptions("helene", HELENE_OPTIONS, given) as unknown as HeleneOptions;
  const { beta1, beta2, refreshEvery, gamma, floor } = options;
  let m = 0, h = 0;
  return Array.from({ length: steps }, (_, index) => {
    m = beta1 * m + gradientWeightAt(options, index + 1, steps);
    if (index % refreshEvery === 0) h = beta2 * h + (1 - beta2) * squaredSlope;
    return { step: index + 1, gain: m / (gamma * Math.max(h, floor)) };
  });
}
