/** `deno task docs:theorems`: runs every claim on many seeds, and writes docs/theorems.md from the results. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { verifyAll } from "../lib/cells/verify.ts";
import { controlText, marginText } from "../lib/cells/views/margins.ts";
import { runCommand } from "../lib/cli/command.ts";
import { PROJECT_ROOT } from "../lib/cli/paths.ts";
import { CLAIMS } from "../lib/theory/claims.ts";
import { type Margin, marginsOf } from "../lib/theory/margins.ts";
import type { ClaimResult } from "../lib/theory/records.ts";
import { generatedPage, markdownTable } from "./markdown.ts";

const VERDICTS = ["holds", "conditional", "misprint", "refuted", "untestable", "inconclusive"];

const paperOf = ({ id }: { id: string }): string => id.split("/")[0];

function tally(rows: readonly Margin[], verdicts: string[]): string[] {
  return verdicts.map((verdict) => String(rows.filter(({ result }) => result.verdict === verdict).length));
}

function theoremsPage(rows: readonly Margin[]): string {
  const papers = [...Map.groupBy(rows, ({ result }) => paperOf(result))];
  const verdicts = VERDICTS.filter((verdict) => rows.some(({ result }) => result.verdict === verdict));
  const tested = rows.filter(({ result }) => result.verdict !== "untestable");
  const steady = tested.filter(({ seeds, reproduced }) => seeds === reproduced);
  return generatedPage("docs:theorems", [
    "# Theorems",
    `What the experiments showed on seeds 0 to ${rows[0].seeds - 1}, on the \`cpu\` backend. Of the ` +
    `${tested.length} claims that can be tested, ${steady.length} gave the recorded verdict on every seed. ` +
    "[Verifying](verifying.md) defines the verdicts and the margin, and [the claims](claims.md) gives each " +
    "statement with its qualification. Many are steps of a proof, remarks or our own derivations, so the " +
    "counts do not rank the papers.",
    markdownTable(["Paper", ...verdicts], [
      ...papers.map(([name, own]) => [`[${name}](#${name})`, ...tally(own, verdicts)]),
      ["All", ...tally(rows, verdicts)],
    ]),
    ...papers.flatMap(([name, own]) => [
      `## ${name}`,
      `“${own[0].result.paper.title}” (${own[0].result.paper.version})`,
      markdownTable(
        ["Claim", "Source", "Verdict", "Seeds", "Least margin", "Control"],
        own.map((row) => [
          `\`${row.result.id}\``,
          row.result.label,
          row.result.verdict,
          tested.includes(row) ? `${row.reproduced} of ${row.seeds}` : "–",
          marginText(row),
          controlText(row),
        ]),
      ),
    ]),
  ]);
}

/** One paper's claims on one seed. They are kept in `folder`, so that a long job can be stopped and go on. */
async function resultsOf(paper: string, seed: number, folder?: string): Promise<ClaimResult[]> {
  const file = folder && join(folder, `${paper}-${seed}.json`);
  if (file && existsSync(file)) return JSON.parse(await Deno.readTextFile(file));
  const results = await verifyAll(`${paper}/`, { seed, backend: "cpu" });
  if (file) await Deno.writeTextFile(file, JSON.stringify(results));
  return results;
}

await runCommand({
  name: "docs:theorems",
  summary: "Runs every claim on many seeds and writes docs/theorems.md. Exits 1 if a verdict wavers.",
  flags: {
    seeds: { type: "whole", min: 1, help: "How many, counted from 0 (20)" },
    keep: {
      type: "string",
      value: "DIR",
      help:
        "Keep the results here, and run only those it lacks. Delete a paper's files when its code changes",
    },
  },
}, async ({ flags: { seeds = 20, keep } }) => {
  if (keep) await Deno.mkdir(keep, { recursive: true });
  const results: ClaimResult[] = [];
  for (let seed = 0; seed < seeds; seed++) {
    for (const paper of new Set(CLAIMS.map(paperOf))) results.push(...await resultsOf(paper, seed, keep));
  }
  await Deno.writeTextFile(join(PROJECT_ROOT, "docs/theorems.md"), theoremsPage(marginsOf(results)));
  const missed = results.filter(({ ok }) => !ok);
  for (const { id, seed, verdict } of missed) console.error(`${id} is ${verdict} on seed ${seed}`);
  return missed.length > 0 ? 1 : 0;
});
