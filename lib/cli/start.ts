import { mkdirSync } from "node:fs";
import { dirname } from "node:path";
import { TunebookError } from "../base/errors.ts";
import { Random } from "../base/random.ts";
import { accuracyVsCost, memoryBreakdown, trainingCurves } from "../cells/charts/mod.ts";
import { compare } from "../cells/tune.ts";
import { verifyAll } from "../cells/verify.ts";
import { htmlReport, runTable, verdictCard, verdictTable } from "../cells/views/mod.ts";
import { loadData } from "../data/load.ts";
import { useBackend } from "../gpu/backend.ts";
import { HEADLINE_CLAIMS } from "../theory/claims.ts";
import type { ClaimResult } from "../theory/records.ts";
import type { Run } from "../train/run.ts";
import { runCommand } from "./command.ts";
import { userPath } from "./paths.ts";

/** A short budget, so that two cores with no BLAS finish in a couple of minutes. */
const STEPS = { full: 20, lora: 20, bora: 20, mezo: 25, agzo: 25, zoop: 25 };
const SHORT_RUNS =
  "These runs are short. Methods that use only forward passes need hundreds of steps to show their " +
  'gains; to see them, call compare({ methods: ["mezo", "agzo", "zoop"] }) in a script or notebook.';

function report(verdicts: ClaimResult[], runs: Run[], hardware: string): string {
  const { train, test } = runs[0].examples;
  return htmlReport({
    title: "Tunebook report",
    intro:
      `Three theorems checked by experiment, and ${runs.length} ways to tune MiniLM. Measured on: ${hardware}.`,
    sections: [
      { title: "Can I trust the theory?", content: [verdictTable(verdicts), ...verdicts.map(verdictCard)] },
      {
        title: "Which method should I use?",
        content: [
          `Each method tunes the pretrained MiniLM on ${train} review sentences and is scored on ${test} others, ` +
          `with its default settings and one seed. ${SHORT_RUNS}`,
          runTable(runs),
          trainingCurves(runs),
          memoryBreakdown(runs),
          accuracyVsCost(runs),
        ],
      },
    ],
  });
}

await runCommand({
  name: "start",
  summary: "Checks the three headline theorems, compares methods on a real model, and writes an HTML report.",
  flags: {
    out: { type: "string", value: "FILE", help: "Where the report goes (out/report.html)" },
    steps: {
      type: "whole",
      min: 1,
      help: "Steps for every method (20 by backpropagation, 25 by forward passes)",
    },
    scored: { type: "whole", min: 1, help: "The most held-out sentences to score on (300)" },
    seed: { type: "whole", help: "The seed of the experiments and runs (0)" },
    backend: { type: "string", value: "B", help: "cpu, webgpu, cuda or auto" },
  },
}, async ({ flags: { out = "out/report.html", steps, scored = 300, seed, backend } }) => {
  const path = userPath(out), device = await useBackend(backend);
  try {
    mkdirSync(dirname(path), { recursive: true });
    Deno.openSync(path, { append: true, create: true }).close();
  } catch (cause) {
    throw new TunebookError(
      `Cannot write the report to ${JSON.stringify(out)}: give --out a file that can be written`,
      { cause },
    );
  }
  console.log(`Backend: ${device.name}, ${device.description}\n\nChecking the theorems…\n`);
  const verdicts = await verifyAll([...HEADLINE_CLAIMS], { seed });
  console.log(`${verdictTable(verdicts)}\n\nTuning MiniLM on review sentences…\n`);
  const methods = Object.entries(STEPS).map(([method, usual]) => ({ method, steps: steps ?? usual }));
  const reviews = await loadData("reviews");
  const data = { ...reviews, test: new Random(0, "scored").shuffled(reviews.test).slice(0, scored) };
  const runs = await compare({ methods, data, seed, evaluateEvery: 0 });
  console.log(`${runTable(runs)}\n${SHORT_RUNS}`);
  await Deno.writeTextFile(path, report(verdicts, runs, `${device.name}, ${device.description}`));
  console.log(`\nReport: ${path}`);
  return verdicts.every(({ ok }) => ok) ? 0 : 1;
});
