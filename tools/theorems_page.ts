/** `deno task docs:theorems`: runs every claim on many seeds, and writes docs/theorems.md from the results. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { verifyAll } from "../lib/cells/verify.ts";
import { controlText, marginText } from "../lib/cells/views/margins.ts";
import { SOURCE_NAMES } from "../lib/cells/views/verdicts.ts";
import { runCommand } from "../lib/cli/command.ts";
import { PROJECT_ROOT } from "../lib/cli/paths.ts";
import { CLAIMS } from "../lib/theory/claims.ts";
import { type Margin, marginsOf } from "../lib/theory/margins.ts";
import type { ClaimResult, Verdict } from "../lib/theory/records.ts";
import { countOf, SOURCES, type Statement, statementsOf, VERDICTS } from "../lib/theory/tally.ts";
import { whyNotReproduced } from "../lib/theory/verdict.ts";
import { generatedPage, markdownTable } from "./markdown.ts";

const paperOf = ({ id }: { id: string }): string => id.split("/")[0];

/** The counts of each group's verdicts, and of all. */
function tallyTable(
  heading: string,
  groups: [string, Statement<ClaimResult>[]][],
  verdicts: Verdict[],
): string {
  const rows = [...groups, ["All", groups.flatMap(([, statements]) => statements)] as const];
  return markdownTable(
    [heading, "Statements", ...verdicts],
    rows.map(([name, own]) =>
      [name, own.length, ...verdicts.map((verdict) => countOf(own, verdict))].map(String)
    ),
  );
}

function theoremsPage(rows: readonly Margin[]): string {
  const papers = [...Map.groupBy(rows, ({ result }) => paperOf(result))];
  const verdicts = VERDICTS.filter((verdict) => rows.some(({ result }) => result.verdict === verdict));
  const tested = rows.filter(({ result }) => result.verdict !== "untestable");
  const steady = tested.filter(({ seeds, reproduced }) => seeds === reproduced);
  const seeds = rows[0].seeds > 1 ? `seeds 0 to ${rows[0].seeds - 1}` : "seed 0";
  const statements = statementsOf(rows.map(({ result }) => result));
  const numbered = statements.filter(({ source }) => source === "result");
  const byPaper = Map.groupBy(numbered, ({ claims: [first] }) => `[${paperOf(first)}](#${paperOf(first)})`);
  const others = SOURCES.filter((kind) => kind !== "result").map((kind): [string, typeof statements] => [
    SOURCE_NAMES[kind],
    statements.filter(({ source }) => source === kind),
  ]);
  const repeated = rows.flatMap(({ result: { id, countedWith } }) =>
    countedWith ? [` \`${id}\` locates the error of \`${countedWith}\`, and is counted only there.`] : []
  );
  return generatedPage("docs:theorems", [
    "# Theorems",
    `What the experiments showed on ${seeds}, on the \`cpu\` backend. Of the ` +
    `${tested.length} claims that can be tested, ${steady.length} gave the recorded verdict on every seed. ` +
    "[Verifying](verifying.md) defines the verdicts and the margin, and [the claims](claims.md) gives each " +
    "statement with its qualification.",
    "## The papers' numbered results",
    "These are the theorems, lemmas, propositions, corollaries and properties that were tested. One that several " +
    "claims test is counted once, with the gravest of their verdicts. The counts do not rank the papers: one that " +
    "states more has more to miss, and some number nothing.",
    tallyTable("Paper", [...byPaper], verdicts),
    "## Other statements",
    `These are not the papers' formal results, and the derivations are our own.${repeated.join("")}`,
    tallyTable("Kind", others, verdicts),
    ...papers.flatMap(([name, own]) => [
      `## ${name}`,
      `“${own[0].result.paper.title}” (${own[0].result.paper.version})`,
      markdownTable(
        ["Claim", "Source", "Kind", "Verdict", "Seeds", "Least margin", "Control"],
        own.map((row) => [
          `\`${row.result.id}\``,
          row.result.label,
          SOURCE_NAMES[row.result.source!],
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
  for (const result of missed) console.error(whyNotReproduced(result));
  return missed.length > 0 ? 1 : 0;
});
