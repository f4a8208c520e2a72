import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertLessOrEqual,
} from "@std/assert";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { cosine, multiply, relativeError, singularValues } from "../../lib/base/algebra.ts";
import { inspect, type tf } from "../../mod.ts";
import { testOnBackends } from "../support/backends.ts";
import { bitsOf, TINY_DECODER, TINY_MLP } from "../support/tiny.ts";
import { adabelief } from "./proofs/adabelief.ts";
import { pissa } from "./proofs/pissa.ts";
import { signMezo } from "./proofs/sign_mezo.ts";
import { vera } from "./proofs/vera.ts";
import { brief, valuesOf } from "./support.ts";

const read = async (tensor: tf.Tensor) => await tensor.data() as Float32Array;

Deno.test("each proof is short, imports only the package, and is the manual's", () => {
  const folder = join(import.meta.dirname!, "proofs"), names = readdirSync(folder);
  const page = readFileSync(join(folder, "../../../docs/your-method.md"), "utf8").replace(/\s+/g, "");
  assertEquals(names.length, 5);
  for (const name of names) {
    const code = readFileSync(join(folder, name), "utf8");
    assertLessOrEqual(code.trimEnd().split("\n").length, name === "cosines.ts" ? 10 : 25, name);
    assertEquals(code.match(/from ".*"/g), ['from "@tunebook/tunebook"']);
    const shown = code.replace("@tunebook/tunebook", "../mod.ts").replace("export ", "");
    assert(page.includes(shown.replace(/\s+/g, "")), `docs/your-method.md lacks ${name}`);
  }
});

testOnBackends("sign-MeZO takes the steps of MeZO's own sign variant, in its memory", async () => {
  const own = await brief(signMezo, TINY_DECODER);
  const builtIn = await brief("mezo", { ...TINY_DECODER, options: { slope: "sign" } });
  assertEquals(own.snapshot.trained, builtIn.snapshot.trained);
  const facts = (run: typeof own) => [run.history.map(({ loss }) => loss), run.forwardPasses, run.memory];
  assertEquals(facts(own), facts(builtIn));
});

Deno.test("PiSSA starts at the base model, with the weight's best approximation of its rank", async () => {
  const settings = {
    ...TINY_DECODER,
    method: pissa,
    options: { rank: 2, iterations: 200, targets: ["query"] },
  };
  await inspect(settings, async ({ layers, weights, update }) => {
    const { name, weightName } = layers.find(({ role }) => role === "query")!, all = weights();
    const [a, b] = [await read(all[`${name}.adapter.a`]), await read(all[`${name}.adapter.b`])];
    const best = singularValues(await read(all[weightName]), 32).slice(0, 2);
    singularValues(multiply(b, a, 2), 32).slice(0, 2).forEach((value, i) =>
      assertAlmostEquals(value, best[i], 1e-4)
    );
    singularValues(a, 2).forEach((value, i) => assertAlmostEquals(value, Math.sqrt(best[i]), 1e-4));
    assert((await read(await update(name))).every((value) => value === 0));
  });
  const run = await brief(pissa, { steps: 20, options: { rank: 2, learningRate: 0.01 } });
  assertGreater(run.before.loss - run.after.loss, 0.1);
});

Deno.test("VeRA trains two vectors a layer, over matrices that are shared and not saved", async () => {
  const run = await brief(vera, { ...TINY_DECODER, options: { rank: 4 } });
  assertEquals([run.trainable, valuesOf(run).length], [2 * (4 + 32), 2 * (4 + 32)]);
  await inspect(run, async ({ layers, weights, update }) => {
    const [query, value] = layers.filter(({ role }) => role === "query" || role === "value"), all = weights();
    assert(all[`${query.name}.adapter.up`].dataId === all[`${value.name}.adapter.up`].dataId);
    const [d, b, down, up] = await Promise.all(
      ["d", "b", "down", "up"].map((key) => read(all[`${value.name}.adapter.${key}`])),
    );
    const left = Float64Array.from(up, (entry, i) => b[i >> 2] * entry * d[i % 4] / Math.sqrt(32 * 4));
    assertLess(relativeError(await read(await update(value.name)), multiply(left, down, 4)), 1e-5);
  });
});

testOnBackends("AdaBelief follows its equations in float64", async () => {
  const gradients: Float32Array[] = [], rate = 0.01;
  const [name, start] = await inspect(
    { ...TINY_MLP, method: adabelief },
    async ({ layers: [{ weightName }], weights, gradient }) => {
      gradients.push(await read((await gradient())[weightName]));
      return [weightName, await read(weights()[weightName])] as const;
    },
  );
  const run = await brief(adabelief, {
    options: { learningRate: rate },
    onStep: async ({ gradient }) => gradients.push(await read((await gradient())[name])),
  });
  const moves = Float64Array.from(start, (_, i) => {
    let [m, s, moved] = [0, 0, 0];
    for (let t = 1; t <= 4; t++) {
      const g = gradients[t - 1][i];
      m = 0.9 * m + 0.1 * g;
      s = 0.999 * s + 0.001 * (g - m) ** 2 + 1e-12;
      moved -= rate * m / (1 - 0.9 ** t) / (Math.sqrt(s / (1 - 0.999 ** t)) + 1e-12);
    }
    return moved;
  });
  const found = Float64Array.from(run.snapshot.trained.get(name)!.values, (value, i) => value - start[i]);
  assertLess(relativeError(found, moves), 1e-4);
});

for (const method of [signMezo, pissa, vera, adabelief, `${signMezo}+${vera}+${adabelief}`]) {
  Deno.test(`${method} resumes bit for bit`, async () => {
    const options = method === pissa ? { rank: 2 } : {}, half = await brief(method, { steps: 2, options });
    const resumed = await brief(method, { resume: half, data: undefined, model: undefined });
    assertEquals(bitsOf(resumed), bitsOf(await brief(method, { options })));
  });
}

Deno.test("ten lines plot the cosine between AGZO's estimate and the gradient, layer by layer", async () => {
  const lines = String((await import("./proofs/cosines.ts")).chart).split("\n").filter((line) =>
    /layer\.\d/.test(line)
  );
  assertEquals(lines.length, 36);
  await inspect({ method: "agzo" }, async ({ layers: [{ name, weightName }], gradient, estimate }) => {
    const guess = await read((await estimate())[weightName]);
    const expected = cosine(guess, await read((await gradient())[weightName]));
    assertAlmostEquals(
      Number(lines[0].split(`${name}: `)[1].replace("−", "-")),
      expected,
      0.01 * Math.abs(expected),
    );
  });
});
