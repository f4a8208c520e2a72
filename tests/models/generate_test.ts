import {
  assertEquals,
  assertGreater,
  assertLess,
  assertMatch,
  assertNotEquals,
  assertRejects,
} from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { liveBytes } from "../../lib/gpu/memory.ts";
import { noise, stream } from "../../lib/gpu/noise.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { generate, sampleToken } from "../../lib/models/generate.ts";
import { loadModel } from "../../lib/models/load.ts";
import { range } from "../../lib/models/rows.ts";
import { train } from "../../lib/train/train.ts";
import { skipWhen } from "../support/needs.ts";
import { smollm2Missing, smollm2Path } from "../support/smollm2.ts";
import { dataset, LANGUAGE, SENTIMENT, tiny } from "./support.ts";

Deno.test("the cache changes nothing, with or without adapters", async () => {
  for (const type of ["gpt2", "opt", "llama", "qwen3"]) {
    const texts = new Set<string>();
    for (const method of ["full", "lora", "prefix", "prompt"]) {
      using model = await loadModel("random", LANGUAGE, tiny(type));
      for (
        const added of (await resolveMethod(method).adapt(model, 0)).filter(({ role }) => role === "adapter")
      ) {
        added.assign(noise(stream(0, added.name), added.shape, 0.5));
      }
      const options = { maxTokens: 12, temperature: 0.7, seed: 1 }, before = liveBytes();
      const cached = await generate(model, "Once", options);
      assertEquals(cached, await generate(model, "Once", { ...options, cache: false }), `${type} ${method}`);
      assertEquals(liveBytes(), before);
      texts.add(cached);
    }
    assertEquals(texts.size, 4);
  }
});

Deno.test("samples follow the softmax at the temperature", () => {
  const logits = Float32Array.of(0, Math.log(9), -Infinity);
  const drawn = range(0, 100).map((i) => sampleToken(logits, 2, (i + 0.5) / 100));
  assertEquals([0, 1, 2].map((id) => drawn.filter((token) => token === id).length), [25, 75, 0]);
  assertEquals(sampleToken(logits, 0, 0), 1);
});

Deno.test("a tuned model gives its completion and stops at the end marker", async () => {
  const data = dataset(LANGUAGE, [{ text: "a", completion: "yes" }, { text: "b", completion: "no" }]);
  const run = await train({
    model: "random",
    data,
    method: "full",
    steps: 40,
    options: { learningRate: 5e-3 },
  });
  using model = await run.open();
  assertEquals([await generate(model, "a"), await generate(model, "b")], [" yes", " no"]);
  assertEquals(await generate(model, "a", { maxTokens: 2 }), " y");
  assertEquals(await generate(model, "a", { signal: AbortSignal.abort() }), "");
  const sample = (seed: number) => generate(model, "a", { temperature: 5, maxTokens: 8, seed });
  assertEquals(await sample(1), await sample(1));
  assertNotEquals(await sample(1), await sample(2));
});

Deno.test("generation stays within the model's positions, and refuses what it cannot do", async () => {
  using short = await loadModel("random", LANGUAGE, tiny("gpt2", { n_positions: 8 }));
  assertEquals(await generate(short, "abcd"), await generate(short, "abcd", { maxTokens: 4 }));
  await assertRejects(() => generate(short, "far too long"), TunebookError, "takes 8");
  await assertRejects(() => generate(short, "a", { temperature: -1 }), TunebookError, '"temperature"');
  await assertRejects(() => generate(short, "a", { maxToken: 1 } as object), TunebookError, '"maxTokens"');
  using encoder = await loadModel("random", SENTIMENT, { ...tiny("bert"), head: "prompt" });
  await assertRejects(() => generate(encoder, "a"), TunebookError, "use a decoder");
});

const ignore = skipWhen(smollm2Missing());

Deno.test("SmolLM2 writes sensible text", { ignore }, async () => {
  using model = await loadModel(await smollm2Path());
  assertMatch(await generate(model, "The capital of France is", { maxTokens: 3 }), /^ Paris/);
  const chat = "<|im_start|>user\nWhat is the capital of Japan?<|im_end|>\n<|im_start|>assistant\n";
  assertMatch(await generate(model, chat, { maxTokens: 7 }), /Tokyo/);
});

Deno.test("LoRA and MeZO each lower SmolLM2's loss", { ignore }, async () => {
  const data = dataset(LANGUAGE, [{ text: "The password is", completion: "purple tuba" }]),
    model = await smollm2Path();
  const lora = await train({ model, data, method: "lora", steps: 3 });
  assertLess(lora.after.loss, lora.before.loss - 0.3);
  const mezo = await train({ model, data, method: "mezo", steps: 3, options: { learningRate: 1e-6 } });
  assertGreater(mezo.trainable, 100e6);
  assertLess(mezo.after.loss, mezo.before.loss);
  assertLess(mezo.peakBytes, 1.15 * mezo.memory.weights);
});
