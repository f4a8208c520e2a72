import { assertAlmostEquals, assertEquals, assertLess, assertRejects } from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { loadData } from "../../lib/data/load.ts";
import { liveBytes, valuesOf } from "../../lib/gpu/memory.ts";
import { noise, stream } from "../../lib/gpu/noise.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { attachPrefix } from "../../lib/methods/baselines/prefix.ts";
import { attachPrompt } from "../../lib/methods/baselines/prompt.ts";
import { backpropagate } from "../../lib/methods/core/backprop.ts";
import { LazyNoise } from "../../lib/methods/core/lazy_tensor.ts";
import { Objective } from "../../lib/methods/core/objective.ts";
import { shiftedPass } from "../../lib/methods/core/probe.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import type { WordModel } from "../../lib/models/heads/language.ts";
import { loadModel } from "../../lib/models/load.ts";
import { packTokens } from "../../lib/models/network.ts";
import { Pass } from "../../lib/models/site.ts";
import { train } from "../../lib/train/train.ts";
import {
  assertClose,
  dataset,
  fixture,
  LANGUAGE,
  onlyStep,
  SENTIMENT,
  tiny,
  withOwnHead,
} from "./support.ts";

const START = [5, 9, 2], TEXTS = [[7, 3, 11, 4], [6, 8]];
const logitsOf = (model: WordModel, sequences: number[][]) =>
  valuesOf(() => model.wordLogits(new Pass(), model.pack(sequences.map((ids) => ({ ids })))));

Deno.test("a new prefix on a rotary decoder acts as its tokens would before the text", async () => {
  using model = await withOwnHead(await fixture("qwen3")) as WordModel;
  const expected = [];
  for (const ids of TEXTS) {
    expected.push(...(await logitsOf(model, [[...START, ...ids]])).slice(24 * START.length));
  }
  assertEquals(attachPrefix(model.network, START).map(({ shape }) => shape), new Array(4).fill([3, 8]));
  assertClose(await logitsOf(model, TEXTS), expected, 1e-5);
});

Deno.test("a new prompt acts as its tokens would, after the opening marker", async () => {
  for (const type of ["bert", "opt"]) {
    using model = await loadModel("random", SENTIMENT, { ...tiny(type), head: "prompt" }) as WordModel;
    const written = [[256, ...START, ...TEXTS[0]], [...START, ...TEXTS[1]]];
    const tokens = packTokens(written.map((ids) => ({ ids, types: ids.map(() => 0) })));
    const expected = await valuesOf(() => model.wordLogits(new Pass(), tokens));
    attachPrompt(model, START);
    assertClose(await logitsOf(model, [[256, ...TEXTS[0]], TEXTS[1]]), expected, 1e-6);
  }
});

const EXAMPLES = [{ text: "aaa", label: 0 }, { text: "zz", label: 1 }];

for (const method of ["prefix", "prompt"]) {
  Deno.test(`the gradient of a ${method} agrees with a finite difference`, async () => {
    for (const [type, task] of [["bert", SENTIMENT], ["llama", LANGUAGE]] as const) {
      using model = await loadModel("random", task, { ...tiny(type), head: "prompt" });
      const trainable = await resolveMethod(method).adapt(model, 0),
        objective = new Objective(model, model.prepare(EXAMPLES));
      const estimate = await backpropagate(onlyStep(objective, trainable));
      let slope = 0;
      estimate.forEach(({ name, shape }, gradient) => {
        slope += tf.sum(tf.mul(gradient.dense(), noise(stream(0, name), shape))).dataSync()[0];
      });
      const at = (distance: number) =>
        objective.loss(
          shiftedPass(trainable, ({ name, shape }) =>
            new LazyNoise(shape, [{ stream: stream(0, name), weight: 1 }]), distance),
        );
      assertAlmostEquals((await at(3e-3) - await at(-3e-3)) / 6e-3, slope, 0.02 * Math.abs(slope), type);
    }
  });

  Deno.test(`a ${method} learns on an encoder and a decoder, by each kind of gradient`, async () => {
    const before = liveBytes();
    for (const type of ["bert", "llama"]) {
      for (const gradient of ["backprop", "mezo", "agzo", "zoop"]) {
        const modelOptions = { ...tiny(type), head: "prompt" as const }, data = dataset(SENTIMENT, EXAMPLES);
        const run = await train({
          model: "random",
          modelOptions,
          data,
          method: `${gradient}+${method}`,
          steps: 20,
        });
        assertLess(run.after.loss, run.before.loss, `${type} ${gradient}`);
      }
    }
    assertEquals(liveBytes(), before);
  });

  Deno.test(`a ${method} lowers MiniLM's held-out loss with its defaults`, async () => {
    const all = await loadData("reviews"), short = ({ text }: { text?: string }) => text!.length < 25;
    const data = { ...all, train: all.train.filter(short), test: all.test.filter(short) };
    const { before, after } = await train({ data, method, steps: 10 });
    assertLess(after.loss, 0.95 * before.loss);
  });

  Deno.test(`a ${method} is refused where there is no text or no room`, async () => {
    const numbers = dataset({ ...SENTIMENT, shape: [1] }, [{ values: [1], label: 0 }]);
    await assertRejects(() => train({ model: "mlp", data: numbers, method }), TunebookError, "reads text");
    const settings = {
      model: "random",
      data: dataset(SENTIMENT, EXAMPLES),
      method,
      options: { virtualTokens: 512 },
    };
    await assertRejects(() => train(settings), TunebookError, "takes 512 tokens");
  });
}
