/** What trained weights look like, and how much of them a low rank can hold. */
import { Matrix, SingularValueDecomposition } from "ml-matrix";
import { norm, singularValues } from "../../../lib/base/algebra.ts";
import { yieldToEventLoop } from "../../../lib/base/pace.ts";
import { owned, valuesOf } from "../../../lib/gpu/memory.ts";
import { denseWeight } from "../../../lib/gpu/ops/sparse.ts";
import { type Tensor, tf } from "../../../lib/gpu/tf.ts";
import { leadingVectors } from "../../../lib/methods/baselines/galore.ts";
import { merge } from "../../../lib/methods/core/merge.ts";
import { make } from "../../../lib/methods/core/parts.ts";
import { targetLayers } from "../../../lib/methods/core/targets.ts";
import { type SltrainAdapter, sltrainPretrain } from "../../../lib/methods/sltrain/adapter.ts";
import { openCheckpoint } from "../../../lib/models/files/open.ts";
import type { Linear } from "../../../lib/models/layers.ts";
import type { Model } from "../../../lib/models/model.ts";
import { Chain } from "../../../lib/theory/shared/chain.ts";
import { randomizeFactors } from "../../../lib/theory/shared/updates.ts";
import { evaluate } from "../../../lib/train/evaluate.ts";
import type { Run } from "../../../lib/train/run.ts";
import { openSession } from "../../../lib/train/session.ts";
import { configureRun } from "../../../lib/train/settings.ts";
import type { Pretraining } from "./pretraining.ts";

const lastLayer = (model: Model, role: string): Linear => targetLayers(model, [role]).at(-1)!;

/** The singular values of BA and of BA + S for one square layer, with Gaussian factors. */
export async function randomSpectra(
  width: number,
  rank: number,
  density: number,
): Promise<Record<string, number[]>> {
  using model = Chain.random([width, width], 0);
  await make(sltrainPretrain, { rank, density, alpha: 1 / 4, targets: ["all"] })(model, 0);
  const adapter = model.layers[0].adapters[0] as SltrainAdapter;
  randomizeFactors(adapter, 0);
  const spectrum = async (without: object): Promise<number[]> =>
    singularValues(await valuesOf(() => denseWeight({ ...adapter.parts(), ...without })), width);
  return { "BA + S": await spectrum({}), "BA": await spectrum({ values: undefined }) };
}

/** A weight of MiniLM, such as "encoder.layer.5.attention.output.dense.weight". */
export async function minilmWeight(name: string): Promise<Matrix> {
  const checkpoint = await openCheckpoint("minilm"), values = await checkpoint.read(name);
  const [rows, columns] = checkpoint.shapes.get(name)!;
  return Matrix.from1DArray(rows, columns, values);
}

/** What is left of a weight after its best approximation of this rank. */
async function residualOf(weight: Tensor, rank: number): Promise<Float32Array> {
  const basis = await leadingVectors(weight, rank), wide = weight.shape[0] <= weight.shape[1]!;
  using _ = owned(basis);
  return await valuesOf(() => {
    const projection = tf.matMul(basis, basis, false, true);
    return tf.sub(weight, wide ? tf.matMul(projection, weight) : tf.matMul(weight, projection));
  });
}

/** Figure 2 for one weight. */
export interface ResidualStudy {
  singularValues: number[];
  /** The magnitudes of the top left corner, of the weight and of its residual. */
  corners: Record<"weight" | "residual", number[][]>;
  /** The share of entries at or below each magnitude. */
  distribution: { matrix: string; share: number; magnitude: number }[];
}

/** A weight's spectrum, and its residual after a quarter of its rank. */
export async function residualStudy(weight: Matrix, corner = 40): Promise<ResidualStudy> {
  const { rows, columns } = weight, values = Float32Array.from(weight.to1DArray());
  const tensor = tf.tensor(values, [rows, columns]);
  using _ = owned(tensor);
  const residual = await residualOf(tensor, Math.floor(Math.min(rows, columns) / 4));
  const cornerOf = (flat: Float32Array): number[][] =>
    Array.from(
      { length: corner },
      (_, i) => Array.from(flat.subarray(i * columns, i * columns + corner), Math.abs),
    );
  return {
    singularValues: singularValues(values, rows),
    corners: { weight: cornerOf(values), residual: cornerOf(residual) },
    distribution: Object.entries({ weight: values, residual }).flatMap(([matrix, flat]) => {
      const sorted = flat.map(Math.abs).sort();
      return Array.from({ length: 100 }, (_, percent) => ({
        matrix,
        share: percent / 100,
        magnitude: sorted[Math.floor(percent / 100 * sorted.length)],
      }));
    }),
  };
}

/** Figures 5 to 9 in numbers, for some of MiniLM's weights: what is left after a quarter of the rank. */
export async function residualSummary(
  names: readonly string[],
): Promise<{ name: string; energyLeft: number; weight: number; residual: number }[]> {
  const rows = [];
  for (const name of names) {
    const matrix = await minilmWeight(`encoder.layer.${name}.weight`),
      values = Float32Array.from(matrix.to1DArray());
    const tensor = tf.tensor(values, [matrix.rows, matrix.columns]);
    using _ = owned(tensor);
    const left = await residualOf(tensor, Math.min(matrix.rows, matrix.columns) >> 2);
    // The paper quotes the size that 97% of the entries stay below.
    const [weight, residual] = [values, left].map((flat) =>
      flat.map(Math.abs).sort()[Math.floor(0.97 * flat.length)]
    );
    rows.push({ name, energyLeft: (norm(left) / norm(values)) ** 2, weight, residual });
  }
  return rows;
}

/** Figure 10: the singular values of each run's last layer with this role. */
export async function trainedSpectra(runs: readonly Run[], role: string): Promise<Record<string, number[]>> {
  const spectra: Record<string, number[]> = {};
  for (const run of runs) {
    using model = await run.open();
    using _ = merge(model);
    const { weight, outputs } = lastLayer(model, role);
    spectra[run.method] = singularValues(await weight.tensor.data() as Float32Array, outputs);
  }
  return spectra;
}

/** Figure 11: with UΣVᵀ = BA + S, the diagonals of Σ, UᵀBAV and UᵀSV. */
export async function composition(
  run: Run,
  role: string,
): Promise<{ part: string; index: number; value: number }[]> {
  using model = await run.open();
  const parts = (lastLayer(model, role).adapters[0] as SltrainAdapter).parts();
  const read = async (without: object): Promise<Matrix> =>
    Matrix.from1DArray(...parts.shape, await valuesOf(() => denseWeight({ ...parts, ...without })));
  const svd = new SingularValueDecomposition(await read({}), { autoTranspose: true });
  const along = (matrix: Matrix): number[] =>
    svd.leftSingularVectors.transpose().mmul(matrix).mmul(svd.rightSingularVectors).diag();
  return Object.entries({
    "BA + S": svd.diagonal,
    "BA": along(await read({ values: undefined })),
    "S": along(await read({ a: undefined })),
  }).flatMap(([part, values]) => values.map((value, i) => ({ part, index: i + 1, value })));
}

/** Cuts a layer's weight to L₀ and, for a `top` support, moves the indices. Returns the residual on the support. */
async function truncate(layer: Linear, rank: number, top: boolean): Promise<Float32Array> {
  const { weight } = layer, [, indices] = layer.adapters[0].parameters!;
  const residual = await residualOf(weight.tensor, rank);
  weight.assign(tf.tidy(() => tf.sub(weight.tensor, tf.tensor(residual, weight.shape))));
  if (top) {
    const order = Int32Array.from(residual.keys()).sort((i, j) =>
      Math.abs(residual[j]) - Math.abs(residual[i])
    );
    indices.assign(tf.tensor1d(order.slice(0, indices.size).sort(), "int32"));
  }
  return Float32Array.from(await indices.tensor.data(), (index) => residual[index]);
}

/** Table 1: a full-rank run cut to L₀, with a sparse part that is copied from the residual or trained from zero. */
export async function truncationStudy(
  setting: Pretraining,
  full: Run,
  { rank = 16, density = 0.03, learningRate = 1e-2, steps = setting.steps } = {},
): Promise<{ weights: string; perplexity: number }[]> {
  const { data } = setting, rows = [{ weights: "Full rank", perplexity: full.after.perplexity! }];
  const options = { ...setting.options, rank: 0, density, learningRate, targets: "all" };
  const model = { name: full.model, load: () => full.open() };
  for (const support of ["top", "random"]) {
    using session = await openSession(await configureRun({ model, data, method: "sltrain", steps, options }));
    const score = async (weights: string): Promise<void> =>
      void rows.push({ weights, perplexity: (await evaluate(session.model, data.test, 16)).perplexity! });
    const layers = targetLayers(session.model, ["all"]), copied: Float32Array[] = [];
    const fill = (values: (i: number) => Tensor): void =>
      layers.forEach((layer, i) => layer.adapters[0].parameters![0].assign(values(i)));
    for (const layer of layers) copied.push(await truncate(layer, rank, support === "top"));
    if (support === "top") await score("L₀");
    fill((i) => tf.tensor1d(copied[i]));
    await score(`L₀ + ${support} support, pruned`);
    fill((i) => tf.zeros([copied[i].length]));
    for (let index = 0; index < steps; index++) {
      await yieldToEventLoop();
      await session.stepper.step(index);
    }
    await score(`L₀ + ${support} support, trained`);
  }
  return rows;
}
