import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertNotEquals,
} from "@std/assert";
import { join } from "node:path";
import { relativeError, singularValues } from "../../lib/base/algebra.ts";
import { liveBytes } from "../../lib/gpu/memory.ts";
import { CATALOGUE } from "../../lib/methods/catalogue.ts";
import { describeMethod } from "../../lib/methods/resolve.ts";
import { compare, defineMethod, inspect, loadRun, minimize, plan, sweep, tf, tune } from "../../mod.ts";
import { finished, start } from "../cli/support.ts";
import { tinyBase } from "../exchange/support.ts";
import { bitsOf, TINY_DECODER, TINY_MLP } from "../support/tiny.ts";
import { adabelief } from "./proofs/adabelief.ts";
import { signMezo } from "./proofs/sign_mezo.ts";
import { assertRefused, brief, defineLora, valuesOf } from "./support.ts";

const myLora = defineLora("my-lora");

async function inFolder(work: (folder: string) => Promise<void>) {
  const folder = await Deno.makeTempDir();
  await work(folder).finally(() => Deno.remove(folder, { recursive: true }));
}

const defineScaled = (name: string, factor: () => number, version?: string) =>
  defineMethod({
    name,
    version,
    step: ({ weight, gradient, rate }) => ({ weight: tf.sub(weight, tf.mul(gradient, rate * factor())) }),
  });

Deno.test("MeZO with three directions, written in public, is the built-in bit for bit", async () => {
  const method = defineMethod({
    name: "my-mezo",
    async gradient({ direction, loss }) {
      const terms = [];
      for (const z of [0, 1, 2].map((draw) => direction(draw, "rademacher"))) {
        terms.push(z.times((await loss(z, 1e-3) - await loss(z, -1e-3)) / 2e-3 / 3));
      }
      return terms.reduce((sum, term) => sum.plus(term));
    },
  });
  const builtIn = await brief("mezo+lora", { options: { directions: 3, distribution: "rademacher" } });
  assertEquals(valuesOf(await brief(`${method}+lora`)), valuesOf(builtIn));
});

Deno.test("the exact gradient, mapped and multiplied, gives the built-in steps", async () => {
  const products: number[][] = [];
  const method = defineMethod({
    name: "my-sign",
    backpropagates: true,
    async gradient({ exact, direction, loss }) {
      const g = await exact(), z = direction().map((values) => tf.sign(values));
      products.push([await g.dot(z), (await loss(z, 1e-4) - await loss(z, -1e-4)) / 2e-4]);
      return g.map((values) => tf.sign(values)).times(3).plus(g.map((values) => tf.sign(values)).times(-2));
    },
  });
  assertEquals(describeMethod(method).combination.step, "adamw");
  const options = { learningRate: 0.01 }, run = await brief(`${method}+sgd`, { options });
  assertEquals(valuesOf(run), valuesOf(await brief("sign", { options })));
  assertEquals([run.forwardPasses, run.backwardPasses, products.length], [12, 4, 4]);
  for (const [product, slope] of products) assertAlmostEquals(product, slope, 0.02);
});

Deno.test("a direction changed value by value is never stored whole", async () => {
  const method = defineMethod({
    name: "value-sign",
    async gradient({ direction, loss }) {
      const z = direction();
      return z.times(await loss(z, 1e-3) - await loss(z, -1e-3)).map((values) => tf.sign(values));
    },
  });
  const settings = { ...TINY_DECODER, options: { learningRate: 1e-4, batchSize: 1 } };
  const own = await brief(method, settings), builtIn = await brief("mezo+sign", settings);
  assertEquals(valuesOf(own), valuesOf(builtIn));
  assertLess(own.peakBytes, 1.02 * builtIn.peakBytes);
});

Deno.test("Lion in public has the built-in's weights and state, also where gradients stream", async () => {
  const method = defineMethod({
    name: "my-lion",
    state: (shape) => ({ exp_avg: shape }),
    step({ weight, gradient, state: { exp_avg }, rate }) {
      const mix = (beta: number) => tf.add(tf.mul(exp_avg, beta), tf.mul(gradient, 1 - beta));
      return { weight: tf.sub(weight, tf.mul(tf.sign(mix(0.9)), rate)), state: { exp_avg: mix(0.99) } };
    },
  });
  for (const gradient of ["backprop", "per-layer", "zoop", "agzo", "zosa"]) {
    const options = { learningRate: 0.01 }, own = await brief(`${gradient}+${method}`, { options });
    const builtIn = await brief(`${gradient}+lion`, { options });
    assertEquals(valuesOf(own), valuesOf(builtIn), gradient);
    for (const [name, { values }] of builtIn.snapshot.state) {
      assertLess(
        relativeError(own.snapshot.state.get(name)!.values as Float32Array, values as Float32Array),
        1e-5,
      );
    }
  }
});

Deno.test("a predicate picks weights by name, kind and role, and can be planned", async () => {
  const method = defineMethod({
    name: "some",
    options: { layer: { default: "up", choices: ["up", "down"] } },
    trains: ({ kind, role }, { layer }) => kind === "norm" || role === layer,
  });
  const run = await brief(method, { ...TINY_DECODER, options: { layer: "down" } });
  assertEquals([...run.snapshot.trained.keys()].map((name) => name.split(".").at(-2)).sort(), [
    "down_proj",
    "input_layernorm",
    "norm",
    "post_attention_layernorm",
  ]);
  const planned = await plan({ method: `${method}+${adabelief}` });
  assertEquals(planned.trainable, 12 * 2 * 384 + 6 * 385 * 1536);
  assertEquals(planned.memory.state, 8 * planned.trainable);
  await assertRefused(() => plan({ method: myLora }), '"my-lora" does not declare its costs');
  await assertRefused(() => brief(method, { options: { layer: "dwn" } }), 'did you mean "down"');
});

Deno.test("each defined part runs beside every built-in one, or is refused by name", async () => {
  let ran = 0;
  const small = {
    rank: 2,
    blocks: 2,
    groups: 2,
    mapWindow: 8,
    dimensions: 8,
    clients: 2,
    batchSize: 2,
  };
  const modelOptions = { config: { ...TINY_DECODER.modelOptions.config, num_hidden_layers: 2 } };
  for (const [name, row] of Object.entries(CATALOGUE)) {
    for (const own of row.trains ? [`${signMezo}+${adabelief}`] : [myLora, signMezo, adabelief]) {
      const method = `${name}+${own}`, bytes = liveBytes();
      const known = await Promise.try(() => describeMethod(method).options).catch(() => undefined);
      if (!known) {
        await assertRefused(() => brief(method), `Cannot use "${method}"`);
        continue;
      }
      const options = Object.fromEntries(Object.entries(small).filter(([key]) => key in known));
      const run = await brief(method, { ...TINY_DECODER, modelOptions, options, steps: 2 })
        .catch((cause) => Promise.reject(new Error(method, { cause })));
      assert(Number.isFinite(run.after.loss), method);
      assertEquals(liveBytes(), bytes, method);
      ran++;
    }
  }
  assertGreater(ran, 60);
});

Deno.test("an adapter learns as LoRA does under each kind of gradient, and AGZO guides its matrices", async () => {
  for (const gradient of ["backprop", "mezo", "agzo", "zoop"]) {
    const gain = async (method: string, own = {}) => {
      const options = { rank: 2, learningRate: 0.02, ...own };
      const { before, after } = await brief(`${gradient}+${method}`, { steps: 150, options });
      return before.loss - after.loss;
    };
    const builtIn = await gain("lora", { alpha: 2 });
    assertGreater(builtIn, 0.01, gradient);
    assertGreater(await gain(myLora), builtIn / 2, gradient);
  }
  await inspect(await brief(myLora, { options: { rank: 4 } }), async ({ layers, estimate }) => {
    const guess = (await estimate({ method: "agzo" }))[`${layers[0].name}.adapter.a`];
    const [first, second] = singularValues(await guess.data() as Float32Array, 4);
    assertLess(second, 1e-5 * first);
  });
});

Deno.test("a linear adapter merges to the same loss, and no other does", () =>
  inFolder(async (folder) => {
    const model = tinyBase("llama", join(folder, "base"));
    const data = {
      ...TINY_DECODER.data,
      train: [{ text: "the film was great" }],
      test: [{ text: "the film was fine" }],
    };
    const run = await brief(myLora, { model, data });
    assertGreater(Math.abs(run.before.loss - run.after.loss), 0.01);
    await run.saveMerged(join(folder, "merged"));
    const merged = await brief("full", { model: join(folder, "merged"), data, steps: 0 });
    assertAlmostEquals(merged.before.loss, run.after.loss, 1e-5);
    const bends = [tf.tanh, tf.relu, (x: tf.Tensor) =>
      tf.add(x, 1), (x: tf.Tensor) =>
      tf.sub(x, tf.mean(x, 0))];
    for (const bend of bends) {
      const bent = await brief(defineLora("bent", bend), { model, data });
      await assertRefused(() =>
        bent.saveMerged(join(folder, "bent")), "no change of weights does what it does");
    }
    await assertRefused(() =>
      run.savePeft(join(folder, "peft")), "not plain LoRA");
  }));

Deno.test("it works in compare, a local sweep and minimize, and is not sent to a server", async () => {
  const shared = { ...TINY_MLP, steps: 4, quiet: true },
    alone = await brief(signMezo, { options: { epsilon: 0.01 } });
  const [, compared] = await compare({ ...shared, methods: ["lora", signMezo], options: { epsilon: 0.01 } });
  assertEquals(valuesOf(compared), valuesOf(alone));
  const { rows } = await sweep({ ...shared, methods: [signMezo], grid: { epsilon: [0.01, 0.1] } });
  assertEquals(rows[0].loss, alone.after.loss);
  const { value } = await minimize(([a, b]) => (a - 1) ** 2 + (b + 2) ** 2, [0, 0], {
    method: signMezo,
    steps: 200,
  });
  assertLess(value, 0.01);
  await assertRefused(() => minimize(([a]) => a, [0], { method: `mezo+${myLora}` }), "a function has none");
  const { pack } = await import("../../lib/cluster/sweep/submit.ts");
  const { expandSweep } = await import("../../lib/cluster/sweep/grid.ts");
  const jobs = await expandSweep({ model: "mlp", data: TINY_MLP.data, methods: [`${signMezo}+lora`] });
  await assertRefused(() => pack(jobs), 'Cannot send the method "sign-mezo" to workers');
});

Deno.test("a stopped run resumes from its folder bit for bit, with the gradient's memory", () =>
  inFolder(async (out) => {
    const onePoint = defineMethod({
      name: "one-point",
      async gradient({ direction, loss, memory }) {
        const z = direction(), now = await loss(z, 0.01), rise = now - (memory.last ?? now);
        memory.last = now;
        return z.times(rise);
      },
    });
    const method = `${onePoint}+${myLora}+${adabelief}`, stop = new AbortController();
    const half = await brief(method, {
      out,
      signal: stop.signal,
      onStep: ({ step }) => step === 2 && stop.abort(),
    });
    assertEquals(half.steps, 2);
    assertEquals(bitsOf(await tune({ resume: out, ...TINY_MLP, quiet: true })), bitsOf(await brief(method)));
  }));

Deno.test("defining again replaces the method, and earlier runs keep their code", () =>
  inFolder(async (out) => {
    defineScaled("again", () => 1);
    const whole = await brief("again"), half = await brief("again", { steps: 2, out });
    const edited = (version?: string) =>
      defineMethod({
        name: "again",
        version,
        step: ({ weight, gradient, rate }) => ({ weight: tf.add(weight, tf.mul(gradient, -rate)) }),
      });
    defineMethod({ name: "again", step: ({ weight }) => ({ weight }) });
    assertNotEquals(valuesOf(await brief("again")), valuesOf(whole));
    assertEquals(valuesOf(await tune({ resume: half, steps: 4, quiet: true })), valuesOf(whole));

    edited();
    const { message } = await assertRefused(
      () => loadRun(out, { model: TINY_MLP.model }),
      '"again" has other code',
    );
    edited(message.match(/version: "(\w+)"/)![1]);
    assertEquals(valuesOf(await tune({ resume: out, ...TINY_MLP, steps: 4, quiet: true })), valuesOf(whole));
  }));

Deno.test("a change outside the definition's text is found by what it computes", () =>
  inFolder(async (out) => {
    let factor = 1;
    const stepped = await brief(defineScaled("outside", () => factor));
    const adapted = await brief(defineLora("outside-lora", (hidden) => tf.mul(hidden, factor)), { out });
    factor = 1.01;
    await assertRefused(
      () => tune({ resume: stepped, steps: 5 }),
      'the step of "outside" no longer computes',
    );
    for (const run of [adapted, await loadRun(out, { model: TINY_MLP.model })]) {
      await assertRefused(() => run.open(), 'the adapter of "outside-lora" no longer computes');
    }
    const unseeded = defineMethod({
      name: "unseeded",
      adapter: ({ inputs, outputs }) => ({
        trained: { b: tf.zeros([outputs]) },
        fixed: { w: tf.randomNormal([outputs, inputs]) },
        output: (x, { b, w }, linear) => tf.mul(linear(x, w), b),
      }),
    });
    const run = await brief(unseeded);
    await assertRefused(() => run.open(), "draw fixed tensors from noise");
  }));

Deno.test("a command says that a saved run needs its method's code", () =>
  inFolder(async (folder) => {
    await brief(`mezo+${myLora}`, { model: "mlp", out: join(folder, "run"), steps: 1 });
    const { code, err } = await finished(start(folder, "tune", ["--resume", "--out", "run"]));
    assertEquals(code === 0, false);
    assert(
      err.includes('its method "my-lora" was made by defineMethod') && !err.includes("did you mean"),
      err,
    );
  }));

Deno.test("options and state are typed from the definition", () => {
  const seen = defineMethod({
    name: "typed",
    options: { size: 1, on: true, mode: { default: "a", choices: ["a", "b"] } },
    state: (shape) => ({ m: shape }),
    step({ weight, state, options }) {
      options satisfies { size: number; on: boolean; mode: "a" | "b" };
      // @ts-expect-error: no such option
      options.rank;
      // @ts-expect-error: no such state
      state.v;
      return { weight, state };
    },
  });
  assertEquals(describeMethod(seen).options.mode.choices, ["a", "b"]);
});
