/** Statements about whole runs: how sparse the result is, where added modules start, and what a step costs. */
import { norm, ROUNDOFF } from "../../base/algebra.ts";
import { real, whole } from "../../base/options.ts";
import { sum } from "../../base/statistics.ts";
import type { Dataset } from "../../data/dataset.ts";
import { watchKernels } from "../../gpu/engine.ts";
import type { Model } from "../../models/model.ts";
import type { Run } from "../../train/run.ts";
import { train } from "../../train/train.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { Chain } from "../shared/chain.ts";
import { check } from "../shared/checks.ts";
import { Problem } from "../shared/problem.ts";
import { randomizeFactors } from "../shared/updates.ts";
import { VectorRun } from "../shared/vector_run.ts";
import { PAPER } from "./paper.ts";

const WIDTHS = [20, 25, 20], SIZE = 1000, report = { rows: 16, dropped: {}, notes: [] };

/** A run on two tanh layers of 1,000 weights. */
function onChain(method: string, steps: number, options: Record<string, unknown>, lab: Lab): Promise<Run> {
  const load = (): Chain => Chain.random(WIDTHS, lab.seed);
  using model = load();
  const examples = model.examples(16, lab.random("examples")).map((example) => ({ ...example, label: 0 }));
  const data: Dataset = {
    name: "points",
    task: "regression",
    labels: [],
    shape: [20],
    train: examples,
    test: examples,
    report,
  };
  const settings = {
    model: { name: "chain", load },
    data,
    method,
    steps,
    options,
    seed: lab.seed,
    evaluateEvery: 0,
  };
  return train(settings, { signal: lab.signal });
}

async function weightsOf(run: Run): Promise<number[]> {
  using model = await run.open();
  return (await Promise.all(model.parameters.map(({ tensor }) => tensor.data()))).flatMap((
    values,
  ) => [...values]);
}

export const sparsity: Claim = claim({
  id: "bayestune/sparsity",
  paper: PAPER,
  label: "§2, Equation 6",
  source: "remark",
  statement: "At most ⌊p·d⌋ of the d pretrained values differ after the second stage.",
  assumptions:
    "The second stage starts again from the pretrained model, and weight decay spares the frozen values. The paper " +
    "does not say either; the authors' code does the first and not the second.",
  kind: "method",
  control: "The weights of the first stage are kept.",
  expected: "holds",
  options: { weightDecay: real(0.1, "The weight decay of both stages", { min: 0, max: 1 }) },

  async run({ weightDecay }, lab) {
    const start = await weightsOf(await onChain("full", 0, {}, lab)),
      checks: Check[] = [],
      points: ChartPoint[] = [];
    const changed = async (steps: number, density: number): Promise<number> => {
      const run = await onChain("bayestune", steps, { density, weightDecay, searchSteps: 6 }, lab);
      return (await weightsOf(run)).filter((value, i) => value !== start[i]).length;
    };
    const searched = await changed(6, 1);
    for (const x of [0.005, 0.0555, 0.5]) {
      const measured = await changed(10, x), predicted = Math.floor(x * SIZE);
      checks.push(
        check("claim", `Values that differ at p = ${x}`, measured, "=", predicted, 0),
        check("control", `Values that differ after the first stage, p = ${x}`, searched, "≤", predicted, 0),
      );
      points.push(
        { series: "After both stages", x, measured, predicted },
        { series: "After the first", x, measured: searched, control: true },
      );
    }
    return {
      instance: `Two layers with ${SIZE} weights, and a decay of ${weightDecay}`,
      checks,
      charts: [{
        title: "Values that differ from the pretrained model",
        x: { label: "p", log: true },
        y: { label: "Values", log: true },
        points,
      }],
    };
  },
});

/** The loss of a small decoder with random weights, before any step. */
async function decoderLoss(method: string, lab: Lab): Promise<number> {
  const texts = [{ text: "one two" }],
    config = { hidden_size: 16, intermediate_size: 16, num_hidden_layers: 1, initializer_range: 0.5 };
  const data: Dataset = { name: "words", task: "language", labels: [], train: texts, test: texts, report };
  return (await train({ model: "random", modelOptions: { config }, data, method, steps: 0, seed: lab.seed }))
    .before.loss;
}

export const zeroInit: Claim = claim({
  id: "bayestune/zero-init",
  paper: PAPER,
  label: "§5.3",
  source: "remark",
  statement: "Added modules that are all zero leave the model as it was, and can be trained from there.",
  assumptions: "None are stated.",
  kind: "method",
  control: "Both factors are random.",
  qualification:
    "At zero, a product of two factors gives neither a gradient. It takes the Langevin noise, which the second " +
    'stage lacks, or a random factor, as in `adapterStart: "one-factor"`. Zero prompts do change the model, since ' +
    "they take a share of the attention.",
  repair: { assumes: "noise or one random factor, and no prompts" },
  expected: "conditional",
  options: { rank: whole(10, "LoRA's rank", { min: 1, max: 20 }) },

  async run({ rank }, lab) {
    const adapted = (steps: number, options: object): Promise<Run> =>
      onChain("bayestune+lora", steps, {
        rank,
        adapterStart: "zeros",
        searchSteps: 8,
        warmupShare: 0,
        ...options,
      }, lab);
    const problemOf = (model: Model, { plan }: Run): Problem =>
      new Problem(model, plan.data.train, model.parameters.filter(({ role }) => role === "adapter"));
    const slope = async (steps: number, options: object): Promise<number> => {
      const run = await adapted(steps, options);
      using model = await run.open();
      return Math.hypot(...(await problemOf(model, run).gradient()).map(norm));
    };
    const plain = (await onChain("full", 0, {}, lab)).before.loss, zero = await adapted(0, {});
    using random = await zero.open();
    for (const layer of (random as Chain).layers) randomizeFactors(layer.adapters[0], lab.seed);
    const [bare, prompted] = [await decoderLoss("full", lab), await decoderLoss("bayestune+modules", lab)];
    const slopes = {
      "One factor random": await slope(0, { adapterStart: "one-factor" }),
      "Zeros, after noise": await slope(8, {}),
      "Zeros, with no noise": await slope(8, { noiseDiscount: 0 }),
    };
    const rounding = 64 * ROUNDOFF;
    return {
      instance:
        `LoRA of rank ${rank} on two layers, for 8 steps; and the three modules on a decoder of one block`,
      checks: [
        check("claim", "Loss with LoRA at zero", zero.before.loss, "=", plain, rounding * plain),
        ...Object.entries(slopes).map(([name, slope], i) =>
          check(
            i < 2 ? "claim" : "printed",
            `Norm of the gradient: ${name.toLowerCase()}`,
            slope,
            "≥",
            rounding,
            0,
          )
        ),
        check("printed", "Loss with prompts at zero", prompted, "=", bare, rounding * bare),
        check(
          "control",
          "Loss with random factors",
          await problemOf(random, zero).objective.loss(),
          "=",
          plain,
          rounding * plain,
        ),
      ],
      charts: [{
        title: "The gradient of LoRA's factors",
        x: { label: "Case" },
        y: { label: "Norm" },
        points: Object.entries(slopes).map(([series, measured], i) => ({ series, x: i + 1, measured })),
      }],
    };
  },
});

/** The values that kernels read in one step, for each weight. Backpropagation is not among them. */
async function readsPerWeight(
  method: string,
  options: Record<string, unknown>,
  size: number,
): Promise<number> {
  using run = new VectorRun({
    method,
    options,
    start: [new Float32Array(size).fill(1)],
    gradient: (x) => x,
    steps: 2,
  });
  await run.advance(1);
  let reads = 0;
  using _ = watchKernels((name, inputs) => {
    if (name !== "Reshape" && name !== "Identity") {
      reads += sum(Object.values(inputs), (input) => input?.size ?? 0);
    }
  });
  await run.advance(1);
  return reads / size;
}

export const cost: Claim = claim({
  id: "bayestune/cost",
  paper: PAPER,
  label: "§3 and footnote 7",
  source: "remark",
  statement: "A Langevin step costs at most twice a plain one.",
  assumptions:
    "Batches as large as the paper's. Operations are counted, not timed: 6 for each weight and token in the two " +
    "passes, and one for each value that the update reads. The claim is not about memory.",
  kind: "method",
  control: "A step has a single token, so that the work on each weight dominates.",
  expected: "holds",
  options: { tokens: whole(2048, "The tokens of a batch", { min: 16 }) },

  async run({ tokens }, lab) {
    const sampling = { searchSteps: 4, warmupShare: 0, burnInShare: 0, thinning: 1 };
    const { forwardPasses, backwardPasses } = await onChain("bayestune", 4, sampling, lab);
    const plain = await readsPerWeight("sgd", {}, SIZE),
      langevin = await readsPerWeight("bayestune", sampling, SIZE);
    const larger = await readsPerWeight("bayestune", sampling, 16 * SIZE);
    const ratio = (tokens: number): number =>
      (6 * tokens * backwardPasses / 4 + langevin) / (6 * tokens + plain);
    return {
      instance: `The update reads ${langevin.toFixed(0)} values for each weight, and plain SGD ${
        plain.toFixed(0)
      }`,
      checks: [
        check("claim", "Passes in four steps", forwardPasses + backwardPasses, "=", 8, 0),
        check("claim", "Reads for each weight in a model 16 times as large", larger, "≤", langevin, 0),
        check("claim", `Ratio of operations at ${tokens} tokens`, ratio(tokens), "≤", 2, 0),
        check("control", "Ratio of operations at one token", ratio(1), "≤", 2, 0),
      ],
      charts: [{
        title: "A Langevin step over a plain one",
        x: { label: "Tokens in a batch", log: true },
        y: { label: "Ratio of operations" },
        points: [1, 4, 16, 128, 2048].map((x) => ({
          series: "Counted, against the bound",
          x,
          measured: ratio(x),
          predicted: 2,
        })),
      }],
    };
  },
});
