import { assert, assertAlmostEquals, assertEquals, assertGreater, assertLess } from "@std/assert";
import { sweep } from "../../lib/cluster/sweep.ts";
import { decode, encode } from "../../lib/cluster/sweep/wire.ts";
import { checkDataset } from "../../lib/data/check_dataset.ts";
import type { Dataset } from "../../lib/data/dataset.ts";
import { fingerprint, loadData } from "../../lib/data/load.ts";
import { loadPeft } from "../../lib/train/exchange/peft_import.ts";
import { scoresOf } from "../../lib/train/metrics.ts";
import { loadRun } from "../../lib/train/saving/load.ts";
import { train } from "../../lib/train/train.ts";
import { brought } from "../data/support.ts";
import { assertRefused, outcome, scratch } from "../saving/support.ts";

const model = brought("tiny-llama");
const options = { batchSize: 4, learningRate: 0.01 };

for (
  const name of ["chat-messages.jsonl", "multilabel-lists.jsonl", "ner-tabs.conll", "prices.csv", "images"]
) {
  Deno.test(`${name} trains in each way, resumes, predicts, sweeps and exports`, async () => {
    using folder = scratch();
    const data = brought(name),
      base = { model: name === "images" ? "random" : model, data, steps: 2, options };
    const whole = await train({ ...base, method: "lora" });
    assert(whole.after.loss !== whole.before.loss && Number.isFinite(whole.after.loss));
    await train({ ...base, method: "lora", steps: 1, out: folder.at("run") });
    assertEquals(outcome(await train({ resume: folder.at("run"), steps: 2 })).snapshot, whole.snapshot);
    const pieces = await train({
      ...base,
      method: "lora",
      options: { ...options, batchSize: 2, gradientAccumulation: 2 },
    });
    assertAlmostEquals(pieces.after.loss, whole.after.loss, 1e-3);
    const { runs } = await sweep({ ...base, options: { batchSize: 4 }, methods: ["mezo", "agzo+lora"] });
    assertEquals(runs.map(({ before, after }) => before.loss !== after.loss && after.loss > 0), [true, true]);
    const sent = checkDataset(decode(encode(whole.config.data)) as Dataset);
    assertEquals(fingerprint(sent), fingerprint(whole.config.data));
    const limit = name.startsWith("chat") ? { maxTokens: 1 } : {};
    assertEquals((await (await loadRun(folder.at("run"))).predict(data, limit)).length, whole.report!.rows);

    await whole.saveMerged(folder.at("merged"));
    const merged = await train({ ...base, model: folder.at("merged"), method: "lora", steps: 0 });
    assertAlmostEquals(merged.before.loss, whole.after.loss, 1e-4);
    if (name === "images") return;
    await whole.savePeft(folder.at("peft"));
    assertAlmostEquals(
      (await loadPeft(folder.at("peft"), { data, quiet: true })).after.loss,
      whole.after.loss,
      1e-4,
    );
  });
}

Deno.test("the unit of a regression makes no difference", async () => {
  const [large, small] = [await fit("prices.csv"), await fit("prices-small-units.csv")];
  function fit(name: string) {
    return train({
      model,
      data: brought(name),
      method: "full",
      steps: 15,
      options: { learningRate: 0.003, batchSize: 8 },
    });
  }
  assertAlmostEquals(large.after.mae! / small.after.mae!, 1e5, 100);
  assertLess(large.after.mae!, large.baseline!.scores.mae / 2);
  assertGreater((await large.predict(["A luxury gold lamp, new"]))[0].prediction as number, 60_000);
});

Deno.test("a tagger learns its entities, also in sentences longer than it reads at once", async () => {
  const data = brought("ner-tokens.jsonl"), modelOptions = { maxTokens: 12 };
  const run = await train({ model, data, method: "full", steps: 25, options, modelOptions });
  const [{ entities, tagged }] = await run.predict(["The kettle ships from Lyon. ".repeat(3)]);
  assertEquals([tagged!.length, entities![0]], [18, { type: "ITEM", text: "kettle", start: 1, end: 2 }]);
  assertGreater(run.after.entityF1!, run.baseline!.scores.entityF1 + 0.5);
});

Deno.test("class weights multiply each example's loss", async () => {
  const start = { model, method: "lora", steps: 0 };
  const { before } = await train({
    ...start,
    data: brought("imbalanced.csv"),
    dataOptions: { classWeights: { fraud: 11 } },
  });
  assertAlmostEquals(before.loss, Math.LN2 * (38 + 2 * 11) / 40, 1e-6);
  const data = await loadData(brought("multilabel-lists.jsonl"), { classWeights: { price: 4 } });
  const priced = data.test.filter(({ labels }) => labels!.includes(1)).length / data.test.length;
  assertAlmostEquals((await train({ ...start, data })).before.loss, Math.LN2 * (1 + priced), 1e-6);
  await assertRefused(
    () => train({ ...start, data, method: "ho-sfl", steps: 1, options: { clients: 2, sampled: 2 } }),
    "multi-label",
  );
});

Deno.test("the new metrics have their values worked by hand", () => {
  const scored = (all: number[][]) => all.map((logits) => ({ loss: 0, logits }));
  const amounts = scoresOf(scored([[1], [3], [2]]), [{ label: 1 }, { label: 2 }, { label: 3 }]);
  assertEquals(amounts, { loss: 0, mae: 2 / 3, rmse: Math.sqrt(2 / 3), correlation: 0.5 });
  const several = scoresOf(scored([[1, 1], [1, -1]]), [{ labels: [0] }, { labels: [0] }]);
  assertEquals(several, { loss: 0, accuracy: 0.5, microF1: 0.8, macroF1: 0.5 });
  const said = [1, 0, 0, 1].flatMap((tag) => [0, 1, 2].map((one) => +(one === tag)));
  const tags = scoresOf(scored([said]), [{ tags: [1, 2, 0, 1] }], ["O", "B-A", "I-A"]);
  assertEquals(tags, { loss: 0, accuracy: 0.75, entityF1: 0.5, precision: 0.5, recall: 0.5 });
});
