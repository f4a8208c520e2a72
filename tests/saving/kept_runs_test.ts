import { assertAlmostEquals, assertEquals } from "@std/assert";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { CATALOGUE } from "../../lib/methods/catalogue.ts";
import { continuation, KEPT_RUNS } from "./kept_runs.ts";

const kept = readdirSync(KEPT_RUNS).filter((name) => !name.endsWith(".json"));

for (const method of kept) {
  Deno.test(`the kept run of ${method} opens, and trains on as it did when it was saved`, async () => {
    const expected: number[] = JSON.parse(Deno.readTextFileSync(join(KEPT_RUNS, `${method}.json`)));
    const found = await continuation(method);
    assertEquals(found.length, 3);
    found.forEach((loss, i) => assertAlmostEquals(loss, expected[i], 1e-4));
  });
}

Deno.test("each paper has a kept run", () => {
  const covered = new Set(kept.flatMap((method) => method.split("+")).map((name) => CATALOGUE[name].paper));
  const papers = new Set(Object.values(CATALOGUE).map(({ paper }) => paper));
  assertEquals([...papers].filter((paper) => !covered.has(paper)), []);
});
