/** The experiments of AGZO's notebook. */
import { multiply, norm, singularValues, transpose } from "../../lib/base/algebra.ts";
import { yieldToEventLoop } from "../../lib/base/pace.ts";
import { Random } from "../../lib/base/random.ts";
import { loadData } from "../../lib/data/load.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { agzo } from "../../lib/methods/agzo/estimator.ts";
import { type Estimator, make } from "../../lib/methods/core/parts.ts";
import { targetLayers } from "../../lib/methods/core/targets.ts";
import { mezo } from "../../lib/methods/mezo/estimator.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import type { Linear } from "../../lib/models/layers.ts";
import { loadModel } from "../../lib/models/load.ts";
import { range } from "../../lib/models/rows.ts";
import { Pass } from "../../lib/models/site.ts";
import { drawOnce } from "../../lib/theory/agzo/instances.ts";
import { alignments, cosines, point } from "../../lib/theory/agzo/measure.ts";
import { Lab } from "../../lib/theory/claim.ts";
import type { ChartPoint, ClaimChart } from "../../lib/theory/records.ts";
import { doublings } from "../../lib/theory/shared/checks.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { train } from "../../lib/train/train.ts";
import { isQuick, type Scale } from "./small_scale.ts";
import { stepMemory } from "./step_memory.ts";

/** The sentences of a batch on which a gradient is studied. An exact SVD of many more tokens is slow. */
const sentences = (): number => isQuick() ? 1 : 8;

/** A layer's inputs on the problem's batch: [tokens, inputs]. */
async function inputsOf({ objective }: Problem, layer: Linear): Promise<Float32Array> {
  const seen: tf.Tensor[] = [];
  await objective.loss(
    new Pass({
      hook(site, input, rows, pass): tf.Tensor {
        if (site as unknown === layer) seen.push(tf.keep((input as tf.Tensor).clone()));
        return site.forward(pass, input, rows);
      },
    }),
  );
  return await seen[0].data<"float32">().finally(() => tf.dispose(seen));
}

/** The cosine of each layer's gradient to its projection on the top input directions, and the first layer's spectra. */
export async function lowRankStructure({ model: source, data }: Scale, roles: string[]): Promise<{
  projections: { layer: string; rank: number; cosine: number }[];
  spectra: Record<string, number[]>;
}> {
  using model = await source.load(data, 0);
  const layers = roles.map((role) => targetLayers(model, [role])[0]);
  const problem = new Problem(model, data.train.slice(0, sentences()), layers.map(({ weight }) => weight));
  const gradients = await problem.gradient();
  const draws = await drawOnce(problem, make(agzo, { basis: "svd", basisRank: Infinity }), 0);
  const projections = layers.flatMap(({ inputs, outputs }, i) => {
    const byDirection = transpose(multiply(gradients[i], draws[i].basis!, inputs), outputs); // (GA)ᵀ
    return doublings(1, byDirection.length / outputs).map((rank) => (
      { layer: roles[i], rank, cosine: norm(byDirection.subarray(0, rank * outputs)) / norm(gradients[i]) }
    ));
  });
  const h = await inputsOf(problem, layers[0]), tokens = h.length / layers[0].inputs;
  const leading = (values: number[]): number[] =>
    values.slice(0, Math.min(60, tokens)).map((x) => x / values[0]);
  const spectra = {
    "Gradient G": leading(singularValues(gradients[0], layers[0].outputs)),
    "Inputs H": leading(singularValues(h, tokens)),
  };
  return { projections, spectra };
}

/** Trains with AGZO and, along the way, measures each estimator's cosine to the true gradient of a fresh batch. */
export async function cosineDuringTraining(
  { model, data }: Scale,
  settings: { steps: number; learningRate: number; checkpoints: number; draws: number },
): Promise<ClaimChart> {
  const { steps, checkpoints, draws } = isQuick() ? { steps: 1, checkpoints: 1, draws: 2 } : settings;
  const estimators = { AGZO: make(agzo), "Random basis": make(agzo, { basis: "random" }), MeZO: make(mezo) };
  const due = new Set(range(0, checkpoints + 1).map((i) => Math.round(i * steps / checkpoints)));
  const points: ChartPoint[] = [], lab = new Lab(0), options = { learningRate: settings.learningRate };
  await train({ model, data, method: "agzo", steps, options, evaluateEvery: 0 }, {
    async onProgress({ history: { length: step } }, { session }): Promise<void> {
      if (!due.delete(step)) return;
      const batch = new Random(0, "probed batch", step).shuffled(data.train).slice(0, sentences());
      const problem = new Problem(session.model, batch, session.stepper.trainable);
      for (const [series, estimator] of Object.entries(estimators)) {
        const { sample, predicted } = await cosines(problem, estimator, draws, lab);
        points.push({ ...point(series, step, sample, predicted), error: undefined });
      }
    },
  });
  return {
    title: "Cosine to the true gradient during training",
    x: { label: "Steps of AGZO" },
    y: { label: "Mean cosine", log: true },
    points,
  };
}

/** For each way to a basis: ρ and β·ρ over all trained weights, and the time of one estimate. */
export async function basisAblation({ model: source, data }: Scale): Promise<
  { basis: string; dimension: number; share: number; cosine: number; milliseconds: number }[]
> {
  using model = await source.load(data, 0);
  const problem = new Problem(
    model,
    data.train.slice(0, sentences()),
    await resolveMethod("agzo").adapt(model, 0),
  );
  const repeats = isQuick() ? 1 : 10, rows = [];
  const ways: [name: string, estimator: Estimator, draws: number][] = [
    ["Exact SVD", make(agzo, { basis: "svd" }), 1],
    ...[3, 1, 0].map((
      k,
    ): typeof ways[0] => [`Power iteration, K = ${k}`, make(agzo, { powerIterations: k }), repeats]),
    ["Random", make(agzo, { basis: "random" }), repeats],
    ["None (MeZO)", make(mezo), repeats],
  ];
  for (const [basis, estimator, draws] of ways) {
    let elapsed = 0;
    const timed: Estimator = async (step) => {
      const started = performance.now(), estimate = await estimator(step);
      elapsed += performance.now() - started;
      return estimate;
    };
    const of = await alignments(problem, timed, draws, new Lab(0));
    rows.push({
      basis,
      dimension: Math.round(of(({ dimension }) => dimension).mean),
      share: of(({ share }) => share).mean,
      cosine: of(({ predicted }) => predicted).mean,
      milliseconds: elapsed / draws,
    });
  }
  return rows;
}

/** The peak of one step on the whole of MiniLM, for batches of each shape. */
export async function memoryByShape(
  shapes: [batch: number, tokens: number][],
): Promise<{ method: string; batch: number; tokens: number; megabytes: number }[]> {
  const data = await loadData("reviews"), rows = [];
  using model = await loadModel("minilm", data);
  for (const [batch, tokens] of isQuick() ? [[1, 8]] : shapes) {
    const examples = range(0, batch).map(() => ({ text: "good ".repeat(tokens - 2), label: 0 })); // and two markers
    for (const method of ["full", "mezo", "agzo"]) {
      await yieldToEventLoop();
      const { inference, step } = await stepMemory(model, examples, method);
      rows.push({ method, batch, tokens, megabytes: step / 1e6 });
      if (method === "agzo") rows.push({ method: "inference", batch, tokens, megabytes: inference / 1e6 });
    }
  }
  return rows;
}
