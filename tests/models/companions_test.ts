import { assertAlmostEquals, assertEquals, assertNotEquals, assertRejects, assertThrows } from "@std/assert";
import { Buffer } from "node:buffer";
import { cpSync, mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { TunebookError } from "../../lib/base/errors.ts";
import { sum } from "../../lib/base/statistics.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import type { Checkpoint } from "../../lib/models/checkpoint.ts";
import { generate } from "../../lib/models/generate.ts";
import { embedTexts } from "../../lib/models/heads/pooled.ts";
import { loadModel } from "../../lib/models/load.ts";
import { encode, packTokens } from "../../lib/models/network.ts";
import type { NetworkModel } from "../../lib/models/network_model.ts";
import { preprocessorFor } from "../../lib/models/preprocess.ts";
import { advisedTemperature, narrowed } from "../../lib/models/sampling.ts";
import { Pass } from "../../lib/models/site.ts";
import { loadRun } from "../../lib/train/saving/load.ts";
import { train } from "../../lib/train/train.ts";
import { tinyBase } from "../exchange/support.ts";
import { REVIEWS, scratch } from "../saving/support.ts";
import { assertClose, dataset, fixturePath, SENTIMENT } from "./support.ts";

const { images, samples } = JSON.parse(Deno.readTextFileSync(fixturePath("companions.json")));
const having = (companions: object) => ({ name: "a", companions }) as Checkpoint;
const POOLING = "1_Pooling/config.json";

function put(folder: string, file: string, contents: unknown) {
  mkdirSync(dirname(join(folder, file)), { recursive: true });
  Deno.writeTextFileSync(
    join(folder, file),
    typeof contents === "string" ? contents : JSON.stringify(contents),
  );
}

Deno.test("images are prepared as by transformers, but for its rounding to bytes", () => {
  for (const { preprocessor, shape, pixels, prepared } of images) {
    const prepare = preprocessorFor(having({ preprocessor }), shape, [3, 4, 4])!,
      bytes = [...Buffer.from(pixels, "hex")];
    // Pillow rounds after each of its two passes.
    assertClose(
      prepare(bytes.map((byte) => byte / 255)),
      prepared,
      1.2 / 255 / (preprocessor.image_std?.[1] ?? 0.5),
    );
    assertThrows(() => prepare(bytes), TunebookError, "from 0 to 1");
  }
  for (const [key, value] of Object.entries({ resample: 1, image_std: [1, 0, 1], size: 5 })) {
    const checkpoint = having({ preprocessor: { size: 4, [key]: value } });
    assertThrows(
      () => preprocessorFor(checkpoint, [3, 4, 4], [3, 4, 4]),
      TunebookError,
      `"preprocessor_config.${key}"`,
    );
  }
});

Deno.test("sampling gives each token the chance that transformers gives it", () => {
  for (const { generation, ids, logits, chances } of samples) {
    const checkpoint = having({ generation }), temperature = advisedTemperature(checkpoint);
    const weights = narrowed(checkpoint, Float32Array.from(logits), ids, temperature).map((x) =>
      Math.exp(x / temperature)
    );
    assertClose(weights.map((weight) => weight / sum(weights)), chances, 1e-5);
  }
  assertEquals(advisedTemperature(having({ generation: { temperature: 0.7 } })), 0);
});

Deno.test("generation ends at the stop ids of the generation config, and samples within its limits", async () => {
  using folder = scratch();
  const base = tinyBase("gpt2", folder.at("base"));
  const write = async (generation: unknown, temperature = 0) => {
    put(base, "generation_config.json", generation);
    using model = await loadModel(base);
    return await generate(model, "the film", { maxTokens: 6, temperature });
  };
  const greedy = await write({});
  assertNotEquals(greedy, "");
  assertNotEquals(await write({}, 5), greedy);
  assertEquals(await write({ top_k: 1 }, 5), greedy);
  assertEquals(await write({ eos_token_id: [...new Array(24).keys()] }), "");
  await assertRejects(() => write("{"), TunebookError, "generation_config.json");
  await train({ model: base, data: REVIEWS, method: "lora", steps: 0 }); // which has no use for that file
});

Deno.test("a sentence encoder is pooled as its config says, and an unknown pooling is named", async () => {
  using folder = scratch();
  const base = tinyBase("bert", folder.at("base")),
    task = { ...SENTIMENT, descriptions: ["poor", "it was great"] };
  for (
    const [config, row] of [[{ pooling_mode_cls_token: true }, 0], [
      { pooling_mode: "lasttoken" },
      4,
    ]] as const
  ) {
    put(base, POOLING, config);
    using model = await loadModel(base, task, { head: "descriptions" }) as NetworkModel;
    const { network } = model, tokens = packTokens([network.tokenizer.encode("it was great")]);
    const vector = (await valuesOf(() => encode(new Pass(), network, tokens))).slice(8 * row, 8 * row + 8);
    assertClose(
      await valuesOf(() => embedTexts(network, ["it was great"])),
      vector.map((x) => x / Math.hypot(...vector)),
      1e-5,
    );
    const logits = await valuesOf(() =>
      model.forward(new Pass(), model.prepare([{ text: "it was great", label: 1 }])).logits!
    );
    assertAlmostEquals(logits[1], 20, 1e-4);
  }
  put(base, POOLING, { pooling_mode_mean_tokens: true, pooling_mode_max_tokens: true });
  await assertRejects(
    () => loadModel(base, task, { head: "linear" }),
    TunebookError,
    "pooling_mode_max_tokens",
  );
  using _ = await loadModel(base, task, { head: "linear", pooling: "mean" });
});

Deno.test("a saved run keeps the pooling and preprocessing that it was trained with", async () => {
  using folder = scratch();
  const { at } = folder,
    picture = (i: number) => ({
      values: Array.from({ length: 48 }, (_, j) => (i * j) % 7 / 7),
      label: i % 2,
    });
  const pictures = dataset({ ...SENTIMENT, prompt: undefined, shape: [2, 4, 6] }, [1, 2, 3, 4].map(picture));
  cpSync(fixturePath("vit"), at("vit"), { recursive: true });
  const cases = [
    {
      model: tinyBase("bert", at("bert")),
      data: REVIEWS,
      file: POOLING,
      contents: { pooling_mode_cls_token: true },
    },
    {
      model: at("vit"),
      data: pictures,
      file: "preprocessor_config.json",
      contents: { size: { height: 4, width: 6 } },
    },
  ];
  for (const { file, contents, ...rest } of cases) {
    const settings = { ...rest, method: "lora", steps: 2, modelOptions: { head: "linear" as const } };
    const without = await train({ ...settings, out: `${rest.model}-without` });
    put(rest.model, file, contents);
    const withIt = await train({ ...settings, out: `${rest.model}-with` });
    assertNotEquals(withIt.after.loss, without.after.loss);
    await withIt.saveMerged(`${rest.model}-merged`);
    Deno.statSync(join(`${rest.model}-merged`, file));
    for (const [name, run] of Object.entries({ without, with: withIt })) {
      const resumed = await train({
        resume: await loadRun(`${rest.model}-${name}`),
        data: rest.data,
        steps: 3,
      });
      const further = await train({
        ...settings,
        steps: 3,
        modelOptions: {
          ...settings.modelOptions,
          ...run === without && { pooling: "mean", preprocess: false },
        },
      });
      assertEquals(resumed.after.loss, further.after.loss, `${file}, ${name}`);
    }
  }
});
