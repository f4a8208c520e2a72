import { assertAlmostEquals, assertEquals, assertNotEquals, assertRejects } from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { loadNetwork } from "../../lib/models/architectures/catalogue.ts";
import { exportWeights } from "../../lib/models/export.ts";
import { openCheckpoint } from "../../lib/models/files/open.ts";
import { openSafetensors } from "../../lib/models/files/safetensors.ts";
import { generate } from "../../lib/models/generate.ts";
import type { WordModel } from "../../lib/models/heads/language.ts";
import { loadModel } from "../../lib/models/load.ts";
import { packTokens } from "../../lib/models/network.ts";
import { Pass } from "../../lib/models/site.ts";
import { writeMerged } from "../../lib/train/exchange/merged.ts";
import { planMemory } from "../../lib/train/planner/plan.ts";
import { train } from "../../lib/train/train.ts";
import { tinyBase } from "../exchange/support.ts";
import { scratch } from "../saving/support.ts";
import { assertClose, dataset, fixture, fixturePath, LANGUAGE, SENTIMENT, withOwnHead } from "./support.ts";

const SIZES = { hidden_size: 32, intermediate_size: 64, num_attention_heads: 2, initializer_range: 0.2 };
const WINDOWED = { ...SIZES, num_key_value_heads: 1, sliding_window: 8 };

/** Those whose blocks are wired in a way of their own. */
const CONFIGS: Record<string, Record<string, unknown>> = {
  "deberta-v2": SIZES,
  "modernbert": { ...SIZES, local_attention: 8 },
  "gemma2": { ...WINDOWED, attn_logit_softcapping: 1, final_logit_softcapping: 2 },
  "gpt_neox": SIZES,
};
const TEXTS = [0, 1, 2, 3].map((i) => ({ text: `${i} was a film and `.repeat(20), label: i % 2 }));

for (const [type, sizes] of Object.entries(CONFIGS)) {
  const config = { model_type: type, ...sizes }, classes = type.includes("bert") ? 2 : undefined;
  const data = dataset(classes ? { ...SENTIMENT, prompt: undefined } : LANGUAGE, TEXTS);
  const settings = (method: string, options = {}) => ({
    model: "random",
    method,
    options: { batchSize: 4, ...options },
  });
  const run = (method: string, options = {}) =>
    train({
      ...settings(method, options),
      modelOptions: { config, maxTokens: 33 },
      data: { ...data, test: TEXTS.slice(0, 1) },
      steps: 2,
      evaluateEvery: 0,
    });

  Deno.test(`${type} is planned within 15%, and methods that rerun its blocks compute what it does`, async () => {
    const checked = async (method: string, options = {}) => {
      const [planned] = await planMemory({
        ...settings(method, options),
        modelOptions: { config },
        tokens: classes ? 33 : 32,
        classes,
      });
      const result = await run(method, options);
      assertAlmostEquals(
        planned.peakBytes / result.peakBytes,
        1,
        0.15,
        `${method} is planned at ${planned.peakBytes / result.peakBytes}`,
      );
      return result;
    };
    const plain = await checked("lora"),
      checkpointed = await checked("lora", { gradientCheckpointing: true });
    assertAlmostEquals(checkpointed.after.loss, plain.after.loss, 1e-5);
    const streamed = await checked("tokenseek+lora");
    assertAlmostEquals(streamed.history[0].loss, plain.history[0].loss, 1e-5);
    const full = await checked("full", { learningRate: 1e-3 }),
      unpruned = await run("backrazor", { learningRate: 1e-3, sparsity: 0 });
    assertAlmostEquals(unpruned.after.loss, full.after.loss, 1e-4);
    const prefixed = await run("prefix");
    assertNotEquals(prefixed.after.loss, prefixed.before.loss);
  });
}

Deno.test("a cache gives the same text past a sliding window", async () => {
  using model = await loadModel("random", undefined, {
    config: { model_type: "gemma3_text", ...WINDOWED, sliding_window: 3, sliding_window_pattern: 2 },
  });
  const options = { maxTokens: 8, temperature: 1 };
  assertEquals(
    await generate(model, "a film", options),
    await generate(model, "a film", { ...options, cache: false }),
  );
});

Deno.test("the older spellings of windows and rotation give the same logits", async () => {
  const none = { rope_parameters: null, layer_types: null };
  const older = {
    "gemma3": {
      ...none,
      rope_theta: 500,
      rope_local_base_freq: 30,
      rope_scaling: { rope_type: "linear", factor: 2 },
      sliding_window_pattern: 2,
    },
    "modernbert": {
      ...none,
      global_rope_theta: 160_000,
      local_rope_theta: 10_000,
      global_attn_every_n_layers: 3,
    },
    "gpt-neox": { ...none, rotary_pct: 0.5, rotary_emb_base: 10_000 },
    "phi3": {
      ...none,
      rope_theta: 100,
      partial_rotary_factor: 0.5,
      rope_scaling: { type: "longrope", short_factor: [1.2, 2] },
    },
    "deberta": { pos_att_type: "p2c|c2p" },
  };
  const tokens = packTokens([{ ids: [3, 9, 14, 5, 22, 7, 11], types: new Array(7).fill(0) }]);
  for (const [name, config] of Object.entries(older)) {
    using model = await withOwnHead(await fixture(name, config)) as WordModel;
    const expected = await (await openSafetensors(fixturePath(`${name}/expected.safetensors`))).read(
      "right.logits",
    );
    assertClose(
      await valuesOf(() => model.wordLogits(new Pass(), tokens)),
      expected.subarray(0, 7 * 24),
      1e-4,
      name,
    );
  }
});

Deno.test("the parts of a fused tensor stay in their file's format", async () => {
  using folder = scratch();
  for (const name of ["phi3", "gpt-neox", "gpt2"]) {
    using wide = await loadModel(tinyBase(name, folder.at(name)));
    await writeMerged(wide, folder.at(`${name}-half`), [], "bfloat16");
    using half = await loadModel(folder.at(`${name}-half`));
    const matrices = half.parameters.filter(({ shape }) => shape.length === 2),
      checkpoint = await openCheckpoint(folder.at(`${name}-half`));
    assertEquals(matrices.map(({ bytes }) => bytes), matrices.map(({ size }) => 2 * size));
    for (const [key, { data }] of (await exportWeights(half)).tensors) {
      assertEquals(data, await checkpoint.read(key), key);
    }
  }
});

Deno.test("a key that the architecture does not read is ignored in a file, and refused if the user added it", async () => {
  using _ = await withOwnHead(
    await fixture("bert", { sbert_ce_default_activation_function: "x", _model_name_or_path: "y" }),
  );
  for (const model of [fixturePath("bert"), "random"]) {
    await assertRejects(
      () => loadModel(model, SENTIMENT, { config: { hiden_size: 8 } }),
      TunebookError,
      '"hiden_size"',
    );
  }
  for (const config of [{ model_type: "t5" }, { model_type: "novel", is_encoder_decoder: true }]) {
    await assertRejects(
      async () => await loadNetwork(await fixture("bert", config)),
      TunebookError,
      "an encoder-decoder",
    );
  }
});
