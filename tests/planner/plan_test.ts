import { assert, assertAlmostEquals, assertEquals, assertGreater, assertStringIncludes } from "@std/assert";
import { join } from "node:path";
import { plan } from "../../lib/cells/plan.ts";
import type { Dataset } from "../../lib/data/dataset.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { CATALOGUE } from "../../lib/methods/catalogue.ts";
import type { Entry } from "../../lib/methods/core/entry.ts";
import { planMemory, type PlanSettings } from "../../lib/train/planner/plan.ts";
import { train } from "../../lib/train/train.ts";
import { assertRefused, scratch } from "../saving/support.ts";
import { commitOf, StandInHub } from "../support/hub.ts";

const LLAMA_70B = {
  model_type: "llama",
  hidden_size: 8192,
  intermediate_size: 28672,
  num_hidden_layers: 80,
  num_attention_heads: 64,
  num_key_value_heads: 8,
};

/** Texts so long that each is cut to exactly the most tokens. */
function longTexts(count: number, task: "classification" | "language"): Dataset {
  const examples = Array.from(
    { length: count },
    (_, i) => ({ text: `${i} was a film and `.repeat(20), label: i % 2 }),
  );
  const labels = task === "language" ? [] : ["bad", "good"], report = { rows: count, dropped: {}, notes: [] };
  return { name: "long", task, labels, train: examples, test: examples.slice(0, 1), report };
}

Deno.test("a 70B config is planned with no tensor, and shows as a table", async () => {
  const tensors = tf.engine().state.numTensors;
  const plans = await plan({ model: LLAMA_70B, method: ["full", "lora", "mezo"], batchSize: 1, tokens: 512 });
  assertEquals(tf.engine().state.numTensors, tensors);
  const [full, lora, mezo] = plans;
  assertEquals([full.parameters, full.trainable, lora.trainable], [
    68_976_648_192,
    68_976_648_192,
    16_384_000,
  ]);
  assertEquals([full.memory.state, mezo.memory.state, mezo.activationBytes], [8 * full.parameters, 0, 0]);
  assertGreater(lora.peakBytes, mezo.peakBytes);
  assertStringIncludes(Deno.inspect(plans), "16,384,000");
  assertStringIncludes(Deno.inspect(await plan({ method: "bora" })), "98,304");
});

// MiniLM's weights hide a wrong count of activations, which are most of the peak in these small models.
for (const [model_type, classes] of [["bert", 2], ["llama", undefined]] as const) {
  Deno.test(`every row's plan has the meter's trainable values and weights, and 85 to 115% of its peak, on a small ${model_type}`, async () => {
    const config = { model_type, hidden_size: 32, intermediate_size: 64, num_attention_heads: 2 };
    // A method that divides its examples still needs full batches.
    const data = longTexts(12, classes ? "classification" : "language"), misses: string[] = [];
    // The cost of the other rows does not depend on the architecture.
    const rows = Object.keys(CATALOGUE).filter((name) =>
      classes || CATALOGUE[name].trains || CATALOGUE[name].plugIn
    );
    for (const method of [...rows, "agzo+lora", "zoop+bora"]) {
      const settings = { model: "random", method, options: { batchSize: 4 } };
      const planned = await plan({
        ...settings,
        modelOptions: { config },
        tokens: classes ? 33 : 32,
        classes,
      })
        .catch((error) => assertStringIncludes(error.message, "does not declare its costs"));
      if (!planned) continue;
      const run = await train({
        ...settings,
        modelOptions: { config, maxTokens: 33 },
        data,
        steps: 2,
        evaluateEvery: 0,
      });
      const ratio = planned.peakBytes / run.peakBytes, weights = planned.memory.weights - run.memory.weights;
      // A run also counts the weights that a schedule merges into, which get no gradient.
      const counted = CATALOGUE[method]?.schedule
        ? planned.trainable <= run.trainable
        : planned.trainable === run.trainable;
      if (!counted || weights !== 0 || ratio < 0.85 || ratio > 1.15) {
        misses.push(
          `${method}: ${planned.trainable} for ${run.trainable} values, ${weights} bytes off, peak × ${
            ratio.toFixed(2)
          }`,
        );
      }
    }
    assertEquals(misses, []);
  });
}

Deno.test("plans agree with the meter within 15% on MiniLM", async (t) => {
  const data = longTexts(4, "classification");
  for (
    const method of ["full", "lora", "bora", "mezo", "agzo", "zoop", "neat", "lorada", "sltrain"].filter((
      name,
    ) => name in CATALOGUE)
  ) {
    await t.step(method, async () => {
      const planned = await plan({ method, batchSize: 4, tokens: 32 });
      const run = await train({
        data,
        method,
        steps: 2,
        evaluateEvery: 0,
        options: { batchSize: 4 },
        modelOptions: { maxTokens: 32 },
      });
      assertAlmostEquals(planned.peakBytes / run.peakBytes, 1, 0.15);
      assertAlmostEquals(planned.memory.transient / run.memory.transient, 1, 0.15);
    });
  }
});

Deno.test("a row that does not say what it trains, or what its schedule holds, is refused by name", async () => {
  const rows = CATALOGUE as Record<string, Entry>;
  rows.silent = { about: "", trains: rows.lora.trains };
  rows.odd = { about: "", schedule: rows.descent.schedule };
  try {
    await assertRefused(() => plan({ method: "mezo+silent" }), '"silent" does not declare its costs');
    await assertRefused(() => plan({ method: "odd" }), '"odd" does not declare its costs');
  } finally {
    delete rows.silent, delete rows.odd;
  }
});

Deno.test("a config is found in a file, a folder, the hub and its cache, and no weight is asked for", async () => {
  using folder = scratch();
  const text = JSON.stringify(LLAMA_70B), files = { "config.json": text, "model.safetensors": "weights" };
  Deno.writeTextFileSync(folder.at("config.json"), text);
  await using hub = new StandInHub({
    "some/model": { revisions: { main: files } },
    "some/other": { revisions: { main: { "a.gguf": "" } } },
  });
  const env = {
    HF_ENDPOINT: hub.endpoint,
    HF_HUB_CACHE: folder.root,
    HF_TOKEN: "none",
    HF_HUB_OFFLINE: "",
    TUNEBOOK_CACHE: "",
  };
  const before = Deno.env.toObject(),
    count = async (model: string) => (await plan({ model, method: "lora" })).trainable;
  for (const [name, value] of Object.entries(env)) Deno.env.set(name, value);
  try {
    for (const model of [folder.root, folder.at("config.json"), "some/model", "some/model@main"]) {
      assertEquals(await count(model), 16_384_000);
    }
    assert(hub.requests.every(({ path }) => !path.endsWith(".safetensors")));
    await assertRefused(() => count("some/other"), "has no config.json");
    await assertRefused(() => count("some/missing"), "neither a folder nor a model");
    hub.fault = "outage";
    await assertRefused(() => count("some/model"), "503");
    const cached = (...parts: string[]) => folder.at("models--some--model", ...parts),
      commit = commitOf(files);
    for (const path of [cached("refs"), cached("snapshots", commit)]) {
      Deno.mkdirSync(path, { recursive: true });
    }
    Deno.writeTextFileSync(cached("refs", "main"), commit);
    Deno.writeTextFileSync(cached("snapshots", commit, "config.json"), text);
    assertEquals(await count("some/model"), 16_384_000);
  } finally {
    for (const name of Object.keys(env)) {
      name in before ? Deno.env.set(name, before[name]) : Deno.env.delete(name);
    }
  }
  assertGreater(await count(join(import.meta.dirname!, "../files/fixtures/gguf/llama3.gguf")), 0);
});

Deno.test("bad settings are refused with the fix", async () => {
  const cases: [object, string][] = [
    [{ method: undefined }, "without a method"],
    [{ method: [] }, "without a method"],
    [{ method: "lorra" }, 'did you mean "lora"'],
    [{ token: 5 }, 'did you mean "tokens"'],
    [{ tokens: 0 }, "a whole number at least 1"],
    [{ tokens: 513 }, "at most 512"],
    [{ batchSize: 1.5 }, '"batchSize" to 1.5'],
    [{ batchSize: 2, options: { batchSize: 4 } }, "keep one"],
    [{ options: { rnak: 4 } }, 'did you mean "rank"'],
    [{ method: "bora", options: { blocks: 5 } }, "such as 4"],
    [{ model: 7 }, 'give "model" as'],
    [{ model: "minlm" }, 'did you mean "minilm"'],
    [{ model: "mlp" }, "sizes come from the data"],
    [{ model: "./none.json" }, "no file"],
    [{ model: { model_type: "mamba" } }, "are supported"],
    [{ model: { ...LLAMA_70B, num_hidden_layers: 1e9 } }, "at most 4096"],
    [{ modelOptions: { maxTokens: 9 } }, 'set "tokens"'],
  ];
  for (const [given, fix] of cases) {
    await assertRefused(() => planMemory({ method: "lora", ...given } as PlanSettings), fix);
  }
});

Deno.test("the command gives each method its options, and prints JSON", async () => {
  const flags =
    "--method lora,bora --set rank=4 --set bora.blocks=8 --model-config num_hidden_layers=1 --classes 3 --json";
  const args = ["run", "-A", join(import.meta.dirname!, "../../lib/cli/plan.ts"), ...flags.split(" ")];
  const { stdout, stderr, success } = await new Deno.Command(Deno.execPath(), { args }).output();
  assert(success, new TextDecoder().decode(stderr));
  const rows: { trainable: number }[] = JSON.parse(new TextDecoder().decode(stdout));
  assertEquals(rows.map(({ trainable }) => trainable - 3 * 385), [2 * 4 * 768, 2 * 4 * (768 + 64)]);
});
