import { assert, assertAlmostEquals, assertEquals, assertLess, assertNotEquals } from "@std/assert";
import * as tfl from "@tensorflow/tfjs-layers";
import { useBackend } from "../../lib/gpu/backend.ts";
import { liveBytes } from "../../lib/gpu/memory.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import { fromLayers } from "../../lib/models/own/layers.ts";
import { loadRun } from "../../lib/train/saving/load.ts";
import { train } from "../../lib/train/train.ts";
import { assertRefused, mlp, outcome, points, scratch } from "../saving/support.ts";

await useBackend("cpu");

const { layers } = tfl;
const seeded = (seed: number) => ({ kernelInitializer: tfl.initializers.glorotUniform({ seed }) });
const weightsOf = ({ layers }: tfl.LayersModel) =>
  layers.flatMap((layer) => layer.getWeights()).map((weight) => [...weight.dataSync()]);

function dense(
  last: { units: number; activation?: "softmax" | "sigmoid" } = { units: 2, activation: "softmax" },
) {
  return tfl.sequential({
    layers: [
      layers.dense({ units: 8, activation: "tanh", inputShape: [4], ...seeded(1) }),
      layers.dropout({ rate: 0.5 }),
      layers.dense({ ...last, ...seeded(2) }),
    ],
  });
}

/** One full-batch step of size 1 must move each weight by minus TensorFlow.js's own gradient. */
async function assertExactGradient(
  model: tfl.LayersModel,
  data = points(),
  shape = [4],
  encode?: typeof tf.abs,
) {
  const x = tf.reshape(data.train.map(({ values }) => values as number[]), [-1, ...shape]);
  const input = encode?.(x) ?? x, y = tf.oneHot(data.train.map(({ label }) => label!), 2);
  const variables = model.trainableWeights.map((weight) => weight.read() as tf.Variable);
  const { grads } = tf.variableGrads(
    () => tf.losses.softmaxCrossEntropy(y, model.apply(input) as Tensor) as tf.Scalar,
    variables,
  );
  const expected = variables.map((variable) => tf.sub(variable, grads[variable.name]).dataSync());
  const source = fromLayers(model, {
    encode: encode && ((examples) => encode(tf.tensor(examples.map(({ values }) => values as number[])))),
  });
  const options = { learningRate: 1, batchSize: 48 };
  await (await train({ model: source, data, method: "sgd", steps: 1, options })).apply();
  variables.forEach((variable, i) =>
    variable.dataSync().forEach((value, j) => assertAlmostEquals(value, expected[i][j], 1e-5, variable.name))
  );
}

const RATES = { full: 3e-2, lora: 2e-2, mezo: 3e-2, agzo: 3e-2, zoop: 5e-2 };
for (const [method, learningRate] of Object.entries(RATES)) {
  Deno.test(`${method} tunes a LayersModel, which changes only when the run is applied`, async () => {
    const model = dense(), before = weightsOf(model), data = points(), bytes = liveBytes();
    const run = await train({
      model: fromLayers(model),
      data,
      method,
      steps: 80,
      options: { learningRate },
    });
    assertLess(run.after.loss, 0.7 * run.before.loss);
    assertEquals(run.backwardPasses > 0, method === "full" || method === "lora");
    assertEquals(weightsOf(model), before);
    assertEquals(liveBytes(), bytes);

    await run.apply();
    assertEquals(liveBytes(), bytes);
    const rows = data.test.map(({ values }) => ({ values }));
    const own = (model.predict(tf.tensor(rows.map(({ values }) => values as number[]))) as Tensor).dataSync();
    (await run.predict(rows)).forEach(({ probabilities }, i) =>
      assertAlmostEquals(probabilities!.above, own[2 * i + 1], 1e-5)
    );
  });
}

Deno.test("every kind of method takes the same steps as on the same network built in", async () => {
  using built = new Mlp([4, 8, 2], 0);
  const model = dense({ units: 2 }), data = points();
  model.setWeights(built.parameters.map(({ tensor }) => tf.transpose(tensor)));
  for (const method of ["full", "lora", "mezo", "agzo", "zoop", "agzo+lora", "zoop+lora"]) {
    const settings = { data, method, steps: 5, options: { learningRate: 0.01 } };
    const own = await train({ ...settings, model: fromLayers(model) });
    assertEquals(outcome(own), outcome(await train({ ...settings, model: mlp() })), method);
  }
});

Deno.test("gradients are exact through a nested, shared and residual graph", async () => {
  const input = tfl.input({ shape: [4] }),
    shared = layers.dense({ units: 4, activation: "relu", ...seeded(1) });
  const inner = tfl.sequential({
    layers: [layers.batchNormalization({ inputShape: [4] }), layers.dense({ units: 2, ...seeded(2) })],
  });
  const twice = shared.apply(shared.apply(input)) as tfl.SymbolicTensor;
  const outputs = inner.apply(layers.add().apply([input, twice])) as tfl.SymbolicTensor;
  await assertExactGradient(tfl.model({ inputs: input, outputs }));
});

Deno.test("gradients are exact through convolution and pooling", async () => {
  const model = tfl.sequential({
    layers: [
      layers.conv2d({ filters: 2, kernelSize: 3, inputShape: [4, 4, 1], activation: "relu", ...seeded(1) }),
      layers.maxPooling2d({ poolSize: 2 }),
      layers.flatten(),
      layers.dense({ units: 2, ...seeded(2) }),
    ],
  });
  await assertExactGradient(model, points(16), [4, 4, 1]);
});

Deno.test("gradients are exact through an embedding, a dense layer on sequences and a recurrent layer", async () => {
  const model = tfl.sequential({
    layers: [
      layers.embedding({ inputDim: 2, outputDim: 3, inputLength: 4 }),
      layers.dense({ units: 3, ...seeded(1) }),
      layers.bidirectional({
        layer: layers.gru({ units: 2, recurrentInitializer: "glorotUniform" }) as tfl.RNN,
      }),
      layers.dense({ units: 2, ...seeded(2) }),
    ],
  });
  await assertExactGradient(
    model,
    points(),
    [4],
    ((x: Tensor) => tf.cast(tf.greater(x, 0), "int32")) as never,
  );
});

Deno.test("a single sigmoid or linear output scores the second of two classes", async () => {
  const data = points();
  for (const activation of ["sigmoid", undefined] as const) {
    const model = dense({ units: 1, activation });
    const output = model.predict(tf.tensor(data.test.map(({ values }) => values as number[]))) as Tensor;
    const p = activation ? output : tf.sigmoid(output);
    const expected = tf.mean(
      tfl.metrics.binaryCrossentropy(tf.tensor(data.test.map(({ label }) => [label!])), p),
    );
    const run = await train({ model: fromLayers(model), data, method: "full", steps: 0 });
    assertAlmostEquals(run.before.loss, expected.dataSync()[0], 1e-5);
  }
});

Deno.test("a regression is trained by squared error, and predicts numbers", async () => {
  const rows = points().train.map(({ values }) => ({ values, target: 2 * values![0] + 0.123 }));
  const model = tfl.sequential({ layers: [layers.dense({ units: 1, inputShape: [4], ...seeded(1) })] });
  const run = await train({
    model: fromLayers(model),
    data: rows,
    method: "sgd",
    options: { learningRate: 0.1 },
  });
  assertEquals(run.after.accuracy, undefined);
  assertAlmostEquals((await run.predict([{ values: [1, 5, 5, 5] }]))[0].prediction as number, 2.123, 1e-3);
});

Deno.test("images given with channels first reach a model that wants them last", async () => {
  const model = tfl.sequential({
    layers: [
      layers.conv2d({ filters: 2, kernelSize: 2, inputShape: [2, 2, 3], ...seeded(1) }),
      layers.flatten(),
    ],
  });
  const data = { ...points(12), shape: [3, 2, 2] }, { values } = data.test[0];
  const run = await train({ model: fromLayers(model), data, method: "full", steps: 0 });
  const image = tf.transpose(tf.tensor(values as number[], [1, 3, 2, 2]), [0, 2, 3, 1]);
  const expected = tf.softmax(model.predict(image) as Tensor).dataSync()[1];
  assertAlmostEquals((await run.predict([{ values }]))[0].probabilities!.above, expected, 1e-6);
});

Deno.test("frozen layers stay frozen", async () => {
  const model = dense(), before = weightsOf(model);
  model.layers[0].trainable = false;
  const run = await train({ model: fromLayers(model), data: points(), method: "full", steps: 3 });
  await run.apply();
  assertEquals(run.trainable, 18);
  assertEquals(weightsOf(model).slice(0, 2), before.slice(0, 2));
  assertNotEquals(weightsOf(model)[2], before[2]);
});

Deno.test("a saved run opens on the same model built again, and not on the tuned one", async () => {
  using folder = scratch();
  const model = dense();
  const run = await train({
    model: fromLayers(model),
    data: points(),
    method: "lora",
    steps: 3,
    out: folder.root,
  });
  assertEquals(outcome(await loadRun(folder.root, { model: fromLayers(dense()) })), outcome(run));
  await assertRefused(() => loadRun(folder.root), "a model made in code");
  await run.apply();
  await assertRefused(() => loadRun(folder.root, { model: fromLayers(model) }), "Wrong base model");
});

Deno.test("a failure inside a pass leaves the user's model working", async () => {
  const model = dense(), x = tf.ones([1, 4]), before = (model.predict(x) as Tensor).dataSync();
  const source = fromLayers(model, { encode: (examples) => tf.ones([examples.length, 5]) });
  assert(await train({ model: source, data: points(), method: "full" }).then(() => false, () => true));
  assertEquals((model.predict(x) as Tensor).dataSync(), before);
});

Deno.test("what cannot be honoured is refused with the reason", async () => {
  const tune = (model: tfl.LayersModel, method = "full", data = points()) =>
    train({ model: fromLayers(model), data, method, steps: 1 });
  await assertRefused(() => tune(dense({ units: 3 })), "a score for each of its 2 classes");
  await assertRefused(() => tune(dense(), "full", points(5)), "takes [4]", "have 5 values");
  const plain = tfl.sequential({ layers: [layers.batchNormalization({ inputShape: [2] })] });
  await assertRefused(() => tune(plain, "lora", points(2)), "no linear layers");
  for (const method of ["agzo", "zoop"]) {
    await assertRefused(() => tune(plain, method, points(2)), "dense layers");
  }
  const penalised = tfl.sequential({
    layers: [layers.dense({ units: 2, inputShape: [4], name: "last", kernelRegularizer: "l1l2" })],
  });
  await assertRefused(() => tune(penalised), '"last" has a regulariser');
  plain.dispose();
  await assertRefused(() => tune(plain), "disposed");
});
