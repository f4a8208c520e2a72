/** The parameter tables of the four adapter papers, from configs alone. */
import { assertAlmostEquals, assertEquals } from "@std/assert";
import { planMemory } from "../../lib/train/planner/plan.ts";
import { PAPER_MODELS, parameterTable } from "../../notebooks/support/bora.ts";

const planned = async (model: Record<string, unknown>, method: string, options = {}) =>
  (await planMemory({ model, method, options }))[0];
const count = async (...call: Parameters<typeof planned>) => (await planned(...call)).trainable;
const millions = (values: number) => Number((values / 1e6).toPrecision(3));

const ROBERTA = { model_type: "roberta" }, VIT = { model_type: "vit" }, LLAMA_7B = { model_type: "llama" };
const LLAMA_3 = PAPER_MODELS["LLaMA-3-8B"].config, QKV = "query,key,value", QKVUD = `${QKV},up,down`;

Deno.test("BoRA's Tables 1 to 3: LoRA, BoRA with 8 and 16 blocks, MELoRA, DoRA and HydraLoRA", async () => {
  assertEquals((await parameterTable()).map(Object.values), [
    ["RoBERTa-base", 294_912, 307_200, 344_064, 294_912, 313_344, 350_208],
    ["RoBERTa-large", 786_432, 811_008, 884_736, 786_432, 835_584, 933_888],
    ["Gemma-7B", 4_816_896, 4_859_904, 4_988_928, 4_816_896, 5_160_960, 5_935_104],
    ["LLaMA-3-8B", 4_718_592, 4_767_744, 4_915_200, 4_718_592, 4_915_200, 5_111_808],
    ["Qwen2.5-14B", 8_650_752, 8_724_480, 8_945_664, 8_650_752, 8_994_816, 9_289_728],
  ]);
});

Deno.test("BoRA's Tables 8 and 9: targets, ranks and blocks on LLaMA-3", async () => {
  const byTargets = {
    "query": [2.1, 2.16],
    "query,value": [3.41, 3.54],
    [QKVUD]: [14.2, 14.5],
    "all": [21, 21.4],
  };
  for (const [targets, printed] of Object.entries(byTargets)) {
    const plans = await planMemory({ model: LLAMA_3, method: ["lora", "bora"], options: { targets } });
    assertEquals(plans.map(({ trainable }) => millions(trainable)), printed);
  }
  const method = [
    "lora",
    ...[2, 4, 8, 16, 32, 64].map((blocks) => ({ method: "bora", options: { blocks } })),
  ];
  const byRank = {
    2: [1.18, 1.18, 1.18, 1.19, 1.23, 1.38, 1.97],
    4: [2.36, 2.36, 2.37, 2.38, 2.46, 2.75, 3.93],
    8: [4.72, 4.72, 4.73, 4.77, 4.92, 5.51, 7.86],
    16: [9.44, 9.44, 9.46, 9.54, 9.83, 11, 15.7],
    32: [18.9, 18.9, 18.9, 19.1, 19.7, 22, 31.5],
    64: [37.7, 37.8, 37.8, 38.1, 39.3, 44, 62.9],
  };
  for (const [rank, printed] of Object.entries(byRank)) {
    const plans = await planMemory({ model: LLAMA_3, method, options: { rank, targets: QKV } });
    assertEquals(plans.map(({ trainable }) => millions(trainable)), printed);
  }
});

Deno.test("BoRA adds about 30% to LoRA on the built-in models", async () => {
  const method = ["lora", { method: "bora", options: { blocks: 8 } }, "bora"];
  const smollm2 = {
    ...LLAMA_7B,
    hidden_size: 576,
    num_hidden_layers: 30,
    num_attention_heads: 9,
    num_key_value_heads: 3,
  };
  assertEquals((await planMemory({ method })).map(({ trainable }) => trainable), [73_728, 79_872, 98_304]);
  const plans = await planMemory({ model: smollm2, method, options: { targets: QKV } });
  assertEquals(plans.map(({ trainable }) => trainable), [645_120, 691_200, 829_440]);
});

Deno.test("NEAT's counts on RoBERTa, ViT and LLaMA-2", async () => {
  const rows = [
    [ROBERTA, { rank: 8, depth: 2 }, 294_912],
    [ROBERTA, { rank: 8, depth: 4 }, 297_984],
    [ROBERTA, { rank: 8, depth: 6 }, 301_056],
    [ROBERTA, { rank: 1, depth: 2, firstBlock: 4 }, 24_576],
    [ROBERTA, { rank: 1, depth: 6, firstBlock: 4 }, 24_640],
    [VIT, { rank: 7, depth: 6 }, 262_752],
    [VIT, { rank: 7, depth: 2 }, 258_048],
    [VIT, { rank: 2, depth: 2, targets: "query,value,up,down" }, 258_048],
    [LLAMA_7B, { rank: 32, depth: 2, targets: QKVUD }, 56_098_816],
  ] as const;
  for (const [model, options, expected] of rows) assertEquals(await count(model, "neat", options), expected);
  assertEquals(await count(VIT, "lora", { rank: 16 }), 589_824);
  assertEquals(await count(LLAMA_7B, "lora", { rank: 32, targets: QKVUD }), 56_098_816);
});

Deno.test("LoRaDA's counts on LLaMA-7B and RoBERTa", async () => {
  const map = { mapHeads: 32, mapRank: 2, mapWindow: 128 },
    { parameters, trainable } = await planned(LLAMA_7B, "lmam", map);
  assertEquals([parameters, trainable], [6_738_415_616, 524_288]);
  const percent = async (method: string, options: object) =>
    100 * await count(LLAMA_7B, method, options) / parameters;
  assertAlmostEquals(await percent("lorada-la", { ...map, adapterRank: 18 }), 0.0999, 5e-5);
  assertAlmostEquals(await percent("lorada-la", { ...map, adapterRank: 15 }), 0.0883, 5e-5);
  assertAlmostEquals(await percent("lorada", { ...map, adapterRank: 2 }), 0.0156, 5e-5);
  assertAlmostEquals(await percent("lora", { rank: 4, targets: QKVUD }), 0.104, 5e-4);
  assertAlmostEquals(await percent("lora", { rank: 32, targets: QKVUD }), 0.833, 5e-4);
  assertEquals(
    await count(ROBERTA, "lorada", { mapHeads: 3, mapRank: 3, mapWindow: 512, adapterRank: 16 }),
    110_592 + 294_912,
  );
});

Deno.test("SLTrain's counts, beside full-rank training and GaLore's state, from 60M to 1B", async () => {
  const rows = [
    [512, 1376, 8, 8, 128, [58.07, 43.53, 78.2 + 3.67]],
    [768, 2048, 12, 12, 256, [134.11, 96.55, 154.97 + 16.52]],
    [1024, 2736, 24, 16, 256, [367.97, 194.29, 282.36 + 44.04]],
    [2048, 5461, 24, 32, 512, [1339.08, 645.55, 866.3 + 176.16]],
  ] as const;
  for (
    const [hidden_size, intermediate_size, num_hidden_layers, num_attention_heads, rank, expected] of rows
  ) {
    const [full, sltrain, galore] = await planMemory({
      model: { ...LLAMA_7B, hidden_size, intermediate_size, num_hidden_layers, num_attention_heads },
      method: ["full", "sltrain-pretrain", "galore"],
      options: { rank, density: 0.03 },
    });
    [full.trainable, sltrain.trainable, galore.memory.state / 4].forEach((found, i) =>
      assertAlmostEquals(found / 1e6, expected[i], 0.011)
    );
  }
});
