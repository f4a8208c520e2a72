import { assert, assertAlmostEquals, assertEquals, assertGreater } from "@std/assert";
import { join } from "node:path";
import { useBackend } from "../../lib/gpu/backend.ts";
import { FourBitWeight } from "../../lib/methods/baselines/qlora.ts";
import { CATALOGUE } from "../../lib/methods/catalogue.ts";
import { merge } from "../../lib/methods/core/merge.ts";
import { Linear } from "../../lib/models/layers.ts";
import { train } from "../../lib/train/train.ts";
import { assertRefused, scratch } from "../saving/support.ts";
import { DATA, logitsOf } from "./fresh_logits.ts";
import { tinyBase } from "./support.ts";

await useBackend("cpu");

/** Float32, summed in another order. */
const TOLERANCE = 1e-4;

function assertSame(found: number[], expected: number[], message: string) {
  assertEquals(found.length, expected.length, message);
  found.forEach((logit, i) =>
    assertAlmostEquals(logit, expected[i], TOLERANCE * Math.max(1, Math.abs(expected[i])), message)
  );
}

Deno.test("every mergeable row gives the same logits trained, merged, and saved and loaded in a fresh process", async () => {
  using folder = scratch();
  const model = tinyBase("llama", folder.at("base")), expected: Record<string, number[]> = {};
  for (const [method, { trains, adapter }] of Object.entries(CATALOGUE)) {
    if (!trains) continue;
    // The key and value layers of this model are narrow, and not square.
    const small = Object.entries({ blocks: 2, groups: 2, rank: 2 }).filter(([key]) => key in trains.options);
    const options = { ...Object.fromEntries(small), batchSize: 4, learningRate: 0.02, warmupSteps: 0 };
    let logits: number[] = [];
    const modelOptions = { head: "transformers", pretrained: adapter ?? false } as const; // pretraining refuses weights
    const run = await train({ model, modelOptions, data: DATA, method, steps: 4, options }, {
      onProgress: async (_, { session }) => void (logits = await logitsOf(session.model)),
    });
    using tuned = await run.open();
    const adapted = tuned.sites.filter(({ adapters }) => adapters.length > 0);
    if (
      !adapted.every((site) =>
        site instanceof Linear && site.adapters.every(({ weightChange }) => weightChange)
      )
    ) {
      await assertRefused(() => merge(tuned), "Cannot merge");
      continue;
    }
    using merged = merge(tuned);
    assertSame(await logitsOf(tuned), logits, `${method}, merged`);
    merged.unmerge();
    assertEquals(await logitsOf(tuned), logits, `${method}, unmerged`);
    if (adapter && adapted.length > 0) {
      // Adapters that had learned nothing would pass whatever the merge did.
      const adapters = adapted.map((site) =>
        site.adapters.splice(+(site.adapters[0] instanceof FourBitWeight))
      );
      const bare = await logitsOf(tuned);
      adapted.forEach((site, i) => site.adapters.push(...adapters[i]));
      assertGreater(Math.max(...bare.map((logit, i) => Math.abs(logit - logits[i]))), 10 * TOLERANCE, method);
    }
    await run.save(folder.at(method, "run"));
    await run.saveMerged(folder.at(method, "merged"));
    expected[method] = logits;
  }
  for (const method of ["full", "lora", "bora", "melora", "dora"]) assert(method in expected, method);

  const args = [
    "run",
    "-A",
    join(import.meta.dirname!, "fresh_logits.ts"),
    folder.root,
    ...Object.keys(expected),
  ];
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), { args }).output();
  assert(success, new TextDecoder().decode(stderr));
  const found = JSON.parse(new TextDecoder().decode(stdout));
  for (const [method, logits] of Object.entries(expected)) {
    assertSame(found[method].saved, logits, `${method}, saved`);
    assertSame(found[method].merged, logits, `${method}, merged and saved`);
  }
});
