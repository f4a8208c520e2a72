import { assert, assertEquals, assertRejects } from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { against, contest, type Standing } from "../../notebooks/support/which_method.ts";

const standing = (...losses: number[]) =>
  ({ loss: losses[0], runs: losses.map((loss) => ({ after: { loss } })) }) as Standing;

Deno.test("a method beats a baseline only if it does so steadily, seed for seed", () => {
  const baseline = standing(0.3, 0.5, 0.7);
  assertEquals(against(standing(0.29, 0.491, 0.689), baseline), "better");
  assertEquals(against(standing(0.31, 0.509, 0.711), baseline), "worse");
  assertEquals(against(standing(0.1, 0.49, 0.69), baseline), "unclear");
  assertEquals(against(standing(0.1), standing(0.3)), "unclear");
  assertEquals(against(standing(Infinity, 0.1, 0.1), baseline), "worse");
});

const PROTOCOL = { passes: 6, batchSize: 2, blocks: 1 };

Deno.test("the contest gives each method the same passes on a user's small file", async () => {
  const data = await Deno.makeTempFile({ suffix: ".csv" });
  const rows = ["film", "meal", "phone", "day", "book"].map((it) => `A great ${it},good\nAn awful ${it},bad`);
  await Deno.writeTextFile(data, ["text,label", ...rows].join("\n"));
  const [lora, zoop] = await Array.fromAsync(contest({ data, methods: ["lora", "zoop"], ...PROTOCOL }));
  await Deno.remove(data);
  assertEquals([lora.steps, zoop.steps, lora.passes, zoop.passes, lora.runs.length], [3, 2, 6, 6, 3]);
  // One block's weights are 3.5 MB as stored; the whole model's, which are loaded and freed, are 45.
  assert(lora.peakBytes > 3.5e6 && lora.peakBytes < 6e6, String(lora.peakBytes));
});

Deno.test("the contest refuses a misspelt method and data without classes before it trains", async () => {
  const first = (data: string, methods: string[]) => contest({ data, methods, ...PROTOCOL }).next();
  await assertRejects(() => first("reviews", ["lora", "borra"]), TunebookError, 'did you mean "bora"');
  await assertRejects(() => first("sonnets", ["lora"]), TunebookError, "texts with classes");
});
