import { assert, assertEquals, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { liveBytes, valuesOf } from "../../lib/gpu/memory.ts";
import { crossEntropy } from "../../lib/gpu/ops/loss.ts";
import { Tape } from "../../lib/gpu/tape.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { Gradients, recordingPass } from "../../lib/methods/core/recording.ts";
import { targetLayers } from "../../lib/methods/core/targets.ts";
import { loadNetwork } from "../../lib/models/architectures/catalogue.ts";
import type { Checkpoint } from "../../lib/models/checkpoint.ts";
import { exportWeights, modulePlace } from "../../lib/models/export.ts";
import { openSafetensors, type Safetensors } from "../../lib/models/files/safetensors.ts";
import { embedTexts, type TextClassifier } from "../../lib/models/heads/classifier.ts";
import { WordModel } from "../../lib/models/heads/language.ts";
import { buildModel, loadModel } from "../../lib/models/load.ts";
import { packPadded } from "../../lib/models/network.ts";
import type { NetworkModel } from "../../lib/models/network_model.ts";
import { range } from "../../lib/models/rows.ts";
import { Pass } from "../../lib/models/site.ts";
import type { TextStem } from "../../lib/models/stems.ts";
import { testOnBackends } from "../support/backends.ts";
import { assertClose, fixture, fixturePath, SENTIMENT, withOwnHead } from "./support.ts";

const NAMES = [...Deno.readDirSync(fixturePath(""))].filter(({ isDirectory }) => isDirectory).map((
  { name },
) => name).sort();

Deno.test("MiniLM's sentence embeddings match transformers, alone and in a batch", async () => {
  const expected = await openSafetensors(fixturePath("minilm.safetensors"));
  const texts: string[] = JSON.parse(expected.metadata.texts), alone = await expected.read("alone");
  using model = await loadModel("minilm", SENTIMENT) as TextClassifier;
  assertClose(await valuesOf(() => embedTexts(model.network, texts)), await expected.read("batched"), 1e-4);
  for (const [i, text] of texts.entries()) {
    assertClose(
      await valuesOf(() => embedTexts(model.network, [text])),
      alone.subarray(384 * i, 384 * (i + 1)),
      1e-4,
    );
  }
});

/** The model's logits for one of the fixture's batches. */
async function logitsFor(
  model: NetworkModel,
  expected: Safetensors,
  side: string,
): Promise<(pass: Pass) => Tensor> {
  const read = async (name: string) => {
    const values = await expected.read(`${side}.${name}`), size = values.length / 3;
    return range(0, 3).map((i) => values.subarray(i * size, (i + 1) * size));
  };
  if (side === "images") {
    const batch = model.prepare((await read("pixel_values")).map((values) => ({ values })));
    return (pass) => model.forward(pass, batch).logits!;
  }
  const types = expected.tensors.has(`${side}.token_type_ids`) ? await read("token_type_ids") : undefined;
  const tokens = packPadded(await read("input_ids"), await read("attention_mask"), types);
  if (model instanceof WordModel) return (pass) => model.wordLogits(pass, tokens);
  return (pass) => model.forward(pass, { tokens, examples: [{}, {}, {}] }).logits!;
}

async function checkParity(name: string) {
  const expected = await openSafetensors(fixturePath(`${name}/expected.safetensors`));
  const keys = [...expected.tensors.keys()],
    sides = keys.flatMap((key) => key.match(/^(\w+)\.logits$/)?.[1] ?? []);
  using model = await withOwnHead(await fixture(name));
  assert(sides.length > 0);
  for (const side of sides) {
    const logits = await logitsFor(model, expected, side);
    assertClose(await valuesOf(() => logits(new Pass())), await expected.read(`${side}.logits`), 1e-4, side);

    using gradients = new Gradients(), tape = new Tape();
    const pass = recordingPass(tape, new Set(model.parameters), gradients.add.bind(gradients));
    tf.tidy(() => {
      const losses = tape.record(() => {
        const scores = logits(pass);
        return crossEntropy(
          scores,
          Int32Array.from(range(0, scores.shape[0]), (row) => row % scores.shape[1]!),
        );
      });
      tape.backward(losses, tf.fill(losses.shape, 1 / losses.size));
    });
    const { tensors } = await exportWeights(model, (parameter) => gradients.get(parameter)!.dense());
    assertEquals(
      [...tensors.keys()].map((key) => `gradient.${key}`).sort(),
      keys.filter((key) => key.startsWith("gradient.")).sort(),
    );
    for (const [key, { data }] of tensors) {
      assertClose(data, await expected.read(`gradient.${key}`), 1e-4, `${side} ${key}`);
    }
  }
}

for (const name of NAMES) {
  testOnBackends(
    `${name} has the logits and gradients of transformers, however it is padded`,
    () => checkParity(name),
    ["qwen3", "vit", "gemma2", "deberta"].includes(name) ? undefined : ["cpu"],
  );

  Deno.test(`${name} exports the tensors and class that it was loaded from`, async () => {
    const checkpoint = await fixture(name), before = liveBytes();
    {
      using model = await withOwnHead(checkpoint);
      const { tensors, headTensors, config } = await exportWeights(model);
      assertEquals([config.architectures, headTensors.size], [checkpoint.config.architectures, 0]);
      assertEquals(new Map([...tensors].map(([key, { shape }]) => [key, shape])), checkpoint.shapes);
      for (const [key, { data }] of tensors) assertEquals(data, await checkpoint.read(key), key);
    }
    assertEquals(liveBytes(), before);
  });
}

function renamed(checkpoint: Checkpoint, rename: (name: string) => string): Checkpoint {
  const stored = new Map([...checkpoint.shapes.keys()].map((name) => [rename(name), name]));
  const shapes = new Map([...stored].map(([name, old]) => [name, checkpoint.shapes.get(old)!]));
  return { ...checkpoint, shapes, read: (name) => checkpoint.read(stored.get(name)!) };
}

Deno.test("names without the base prefix, and gamma and beta, load the same weights", async () => {
  for (const name of ["bert", "gpt2", "opt"]) {
    const checkpoint = await fixture(name);
    using usual = await withOwnHead(checkpoint);
    using old = await withOwnHead(
      renamed(
        checkpoint,
        (key) =>
          key.replace(/^(bert|transformer|model)\./, "").replace("LayerNorm.weight", "LayerNorm.gamma")
            .replace(
              "LayerNorm.bias",
              "LayerNorm.beta",
            ),
      ),
    );
    assertEquals(await exportWeights(old), await exportWeights(usual));
  }
});

Deno.test("the older spelling of rope scaling gives the same logits", async () => {
  const { rope_theta, ...rope_scaling } = (await fixture("llama3")).config.rope_parameters as Record<
    string,
    unknown
  >;
  using model = await withOwnHead(
    await fixture("llama3", { rope_parameters: null, rope_theta, rope_scaling }),
  );
  const expected = await openSafetensors(fixturePath("llama3/expected.safetensors"));
  const logits = await logitsFor(model, expected, "left");
  assertClose(await valuesOf(() => logits(new Pass())), await expected.read("left.logits"), 1e-4);
});

Deno.test("a tied output layer is the embedding's own parameter", async () => {
  for (const [name, tied] of [["bert", true], ["gpt2", true], ["llama", true], ["qwen3", false]] as const) {
    using model = await withOwnHead(await fixture(name)) as WordModel;
    assertStrictEquals(
      model.head.output.weight === (model.network.stem as TextStem).layers.words.weight,
      tied,
    );
  }
});

Deno.test("a saved classifier's rows follow the data's labels, and other labels get a new one", async () => {
  const checkpoint = await fixture("llama-classifier", { id2label: { 0: "Yes", 1: "no", 2: "maybe" } });
  const saved = await checkpoint.read("score.weight"),
    rowsFor = async (labels: string[]) => {
      using model = await buildModel(checkpoint, { name: "three", task: "classification", labels });
      return [...(await exportWeights(model)).tensors.get("score.weight")!.data];
    };
  assertEquals(await rowsFor(["maybe", "yes", "no"]), [...saved.slice(16), ...saved.slice(0, 16)]);
  assertEquals(await rowsFor(["x", "y", "z"]), new Array(24).fill(0));
});

Deno.test("each linear layer knows its module in transformers", async () => {
  const places = async (name: string, target: string) => {
    using model = await withOwnHead(await fixture(name));
    return targetLayers(model, [target]).map((layer) => modulePlace(model, layer)!);
  };
  const fused = await places("gpt2", "c_attn");
  assertEquals(fused.length, 6);
  assertEquals(fused[2], {
    path: "transformer.h.0.attn.c_attn",
    transposed: true,
    part: { index: 2, of: 3 },
  });
  assertEquals((await places("vit", "output"))[1].path, "vit.layers.1.attention.o_proj");
  assertEquals((await places("opt", "up"))[0].path, "model.decoder.layers.0.fc1");
});

Deno.test("an unsupported setting is refused by name, and nothing is left allocated", async () => {
  const cases: [string, Record<string, unknown>, string?][] = [
    ["bert", { position_embedding_type: "relative_key" }],
    ["bert", { is_decoder: true }],
    ["bert", { hidden_act: "mish" }],
    ["bert", { num_attention_heads: 3 }],
    ["bert", { pruned_heads: { 0: [1] } }],
    ["bert", { model_type: "t5" }],
    ["bert", { intermediate_size: 13 }, "bert.encoder.layer.0.intermediate.dense.weight"],
    ["roberta", { add_cross_attention: true }],
    ["gpt2", { scale_attn_by_inverse_layer_idx: true }],
    ["gpt2", { n_layer: "2" }],
    ["opt", { layer_norm_elementwise_affine: false }],
    ["llama", { rope_scaling: { rope_type: "yarn", factor: 2 } }, "rope_scaling.rope_type"],
    ["llama", { partial_rotary_factor: 0.5 }],
    ["llama", { is_causal: false }],
    ["llama", { quantization_config: { bits: 4 } }],
    ["deberta", { conv_kernel_size: 3 }],
    ["deberta", { share_att_key: false }],
    ["gemma3", { use_bidirectional_attention: true }],
    ["gemma2", { layer_types: ["full_attention", "chunked_attention"] }],
    ["modernbert", { classifier_pooling: "max" }],
    ["phi3", { rope_scaling: { type: "longrope", short_factor: [1] } }, "rope_scaling.short_factor"],
    ["qwen3", { layer_types: ["full_attention", "sliding_attention"] }],
    ["vit", { patch_size: 9 }],
  ];
  const before = liveBytes();
  for (const [name, config, key = Object.keys(config)[0]] of cases) {
    await assertRejects(
      async () => await loadNetwork(await fixture(name, config)),
      TunebookError,
      `"${key}"`,
    );
  }
  assertEquals(liveBytes(), before);
});

Deno.test("a padded batch that does not fit its mask is refused", () => {
  assertThrows(() => packPadded([[1, 2]], [[1]]), TunebookError, "same shape");
  assertThrows(() => packPadded([[1], [2]], [[1], [0]]), TunebookError, "sequence 1");
});

Deno.test("Qwen's key heads are 32 when left out and one for each query head when null, as in transformers", async () => {
  const withKeyHeads = (count: unknown) =>
    loadModel("random", undefined, { config: { model_type: "qwen2", num_key_value_heads: count } });
  await assertRejects(() => withKeyHeads(undefined), TunebookError, '"num_key_value_heads"');
  using model = await withKeyHeads(null);
  assertEquals(targetLayers(model, ["key"])[0].outputs, 64);
});
