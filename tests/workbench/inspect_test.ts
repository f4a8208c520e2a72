import { assert, assertEquals, assertGreater, assertLess, assertNotEquals } from "@std/assert";
import { multiply, relativeError, singularValues } from "../../lib/base/algebra.ts";
import { liveBytes } from "../../lib/gpu/memory.ts";
import {
  barChart,
  compare,
  fromLoss,
  heatMap,
  inspect,
  type Inspector,
  lineChart,
  type Run,
  scatterChart,
  spectrum,
  tf,
  type TrainingError,
  useBackend,
} from "../../mod.ts";
import { testOnBackends } from "../support/backends.ts";
import { bitsOf, TINY_DECODER, TINY_MLP } from "../support/tiny.ts";
import { assertRefused, brief } from "./support.ts";

await useBackend("cpu");

const read = async (tensor: tf.Tensor) => await tensor.data() as Float32Array;

Deno.test("the gradient is that of the mean loss on the given examples", async () => {
  const w = tf.tensor([1, 2]), examples = [{ values: [1, 0], label: 0 }, { values: [2, 3], label: 1 }];
  const model = fromLoss(
    { w },
    ({ w }, batch) => tf.square(tf.sum(tf.mul(batch.map(({ values }) => Array.from(values!)), w), 1)),
  );
  const found = await inspect({ model, data: TINY_MLP.data }, ({ gradient }) => gradient({ examples }));
  assertEquals([...await read(found.w)], [1 + 16, 24]);
  tf.dispose([w, found]);
});

testOnBackends("an estimate is the one that the next step takes, and the update is that step", async () => {
  for (const method of ["mezo", "agzo", "zoop", "sgd"]) {
    const options = { learningRate: 0.5 }, run = await brief(method, { steps: 1, options });
    const guess = await inspect(
      { ...TINY_MLP, method },
      async ({ layers, estimate }) => read((await estimate())[layers[0].weightName]),
    );
    const update = await inspect(run, async ({ layers, update }) => read(await update(layers[0].name)));
    assertLess(relativeError(update, guess.map((value) => -0.5 * value)), 1e-3, method);
  }
});

Deno.test("a layer's inputs, weights and update are the run's, and other seeds give other estimates", async () => {
  const run = await brief("lora", { options: { rank: 2, alpha: 4 } }),
    examples = TINY_MLP.data.test.slice(0, 3);
  await inspect(run, async ({ layers: [{ name, weightName }], step, inputs, weights, update, estimate }) => {
    assertEquals(step, 4);
    assertEquals(
      await read(await inputs(name, { examples })),
      Float32Array.from(examples.flatMap(({ values }) => Array.from(values!))),
    );
    const [a, b] = ["A", "B"].map((key) => `${name}.lora_${key}.weight`);
    assertEquals(await read(weights()[b]), run.snapshot.trained.get(b)!.values);
    const product = multiply(await read(weights()[b]), await read(weights()[a]), 2).map((value) => 2 * value);
    assertLess(relativeError(await read(await update(name)), product), 1e-6);
    const draw = async (seed: number) => read((await estimate({ method: "mezo", seed }))[b]);
    assertEquals(await draw(1), await draw(1));
    assertNotEquals(await draw(1), await draw(2));
    assert(!(weightName in await estimate()));
  });
});

const withoutTime = (run: Run) =>
  JSON.stringify([run, run.history], (key, value) => key === "seconds" ? 0 : value);

Deno.test("looking in each step changes no result, count or peak", async () => {
  const look = async ({ layers, weights, gradient, estimate, inputs, update }: Inspector) => {
    const { name } = layers.find(({ role }) => role === "value")!;
    [tf.zeros([1 << 20]), await gradient(), await estimate(), await estimate({ method: "agzo" })];
    tf.dispose([weights(), await inputs(name), await update(name)]);
  };
  for (
    const method of ["lora", "dora", "helene", "guided-zo", "zosa", "zoop", "prebackrazor", "tokenseek+lora"]
  ) {
    const bytes = liveBytes(), watched = await brief(method, { ...TINY_DECODER, onStep: look });
    assertEquals(liveBytes(), bytes, method);
    const plain = await brief(method, TINY_DECODER);
    assertEquals(bitsOf(watched), bitsOf(plain), method);
    assertEquals(withoutTime(watched), withoutTime(plain), method);
  }
});

Deno.test("compare tells the callback which run it is in, and a callback that throws loses nothing", async () => {
  const seen: string[] = [];
  await compare({
    ...{ ...TINY_MLP, methods: ["lora", "mezo"], steps: 2, seed: 7, quiet: true },
    onStep: ({ method, seed, step }, { forwardPasses }) =>
      seen.push([method, seed, step, forwardPasses].join()),
  });
  assertEquals(seen, ["lora,7,1,1", "lora,7,2,2", "mezo,7,1,2", "mezo,7,2,4"]);
  const error = await assertRefused(
    () => brief("lora", { onStep: ({ update }) => update("nowhere") }),
    "Unknown linear layer",
  );
  assertEquals((error as TrainingError).run.steps, 1);
});

Deno.test("only returned and kept tensors outlive the callback, and work beside it keeps its own", async () => {
  const { promise: entered, resolve: enter } = Promise.withResolvers<void>();
  const { promise: made, resolve: go } = Promise.withResolvers<void>(), held: tf.Tensor[] = [];
  const looking = inspect(TINY_MLP, async (inside) => {
    held.push(tf.ones([1]), tf.keep(tf.ones([1])));
    enter();
    await made;
    return { inside, deep: [new Map([["w", Object.values(inside.weights())[0]]])] };
  });
  await entered;
  held.push(tf.ones([1]));
  go();
  const { inside, deep } = await looking;
  assertEquals(held.map(({ isDisposed }) => isDisposed), [true, false, false]);
  assertGreater(singularValues(await read(deep[0].get("w")!), 16)[0], 0);
  tf.dispose([...held, deep[0].get("w")!]);
  await assertRefused(() => inside.gradient(), "after the callback has ended");
});

Deno.test("what cannot be looked at is refused", async () => {
  const refused = (look: (inside: Inspector) => unknown, words: string, method = "full") =>
    assertRefused(() => inspect({ ...TINY_DECODER, method }, look), words);
  await refused(({ gradient }) => gradient({ examples: [] }), 'give "examples"');
  await refused(({ estimate }) => estimate({ method: "galore" }), "Cannot take one estimate");
  await refused(
    ({ estimate }) => estimate({ method: "mezo", options: { epsilom: 1 } }),
    'did you mean "epsilon"',
  );
  await refused(({ layers, update }) => update(layers[0].name), "no change of weights", "bitfit");
  await assertRefused(() => inspect("minilm" as never, () => {}), "give a run or settings");
  await assertRefused(() => brief("lora", { onStep: 1 as never }), "give a function");
});

testOnBackends("a chart of tensors is the chart of their numbers", async () => {
  const matrix = tf.tensor([[3, 0, 0], [0, -4, 0]]), numbers = [{ x: 1, y: 2 }, { x: 2, y: 0.5 }];
  const rows = numbers.map(({ x, y }) => ({ x, y: tf.scalar(y) })), xy = { x: "x", y: "y" } as const;
  const charts = [
    heatMap(matrix),
    spectrum({ matrix }),
    lineChart(rows, xy),
    scatterChart(rows, xy),
    barChart(rows, { category: "x", value: "y" }),
  ];
  tf.dispose([matrix, rows]);
  const expected = [
    heatMap([[3, 0, 0], [0, -4, 0]]),
    spectrum({ matrix: [4, 3] }),
    lineChart(numbers, xy),
    scatterChart(numbers, xy),
    barChart(numbers, { category: "x", value: "y" }),
  ];
  const drawn = ({ svg }: { svg: string }) => svg.replace(/plot-[\w-]+/g, "");
  assertEquals((await Promise.all(charts)).map(drawn), expected.map(drawn));
  await assertRefused(() => heatMap(matrix), "has been freed");
  const cube = tf.zeros([2, 2, 2]);
  await assertRefused(() => heatMap(cube), "rank 1 or 2");
  cube.dispose();
});
