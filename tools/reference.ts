/** The pages of the manual that are written from the catalogue and the claims. */
import type { Option } from "../lib/base/options.ts";
import { CATALOGUE } from "../lib/methods/catalogue.ts";
import { COMMON_OPTIONS, describeMethod } from "../lib/methods/resolve.ts";
import { CLAIMS } from "../lib/theory/claims.ts";
import { generatedPage, markdownTable } from "./markdown.ts";

const SLOTS = {
  plugIn: "what is added to the weights that another method trains",
  trains: "what is trained",
  gradient: "the gradient",
  step: "the step",
  schedule: "the schedule",
} as const;

function optionTable(options: [string, Option<unknown>][]): string {
  const rows = options.map((
    [name, option],
  ) => [`\`${name}\``, `\`${option.default}\``, option.about, option.expects]);
  return rows.length > 0 ? markdownTable(["Option", "Default", "Meaning", "Takes"], rows) : "";
}

function methodSection(name: string): string[] {
  const entry = CATALOGUE[name], { combination, options, steps } = describeMethod(name);
  const slots = (Object.keys(SLOTS) as (keyof typeof SLOTS)[]).filter((slot) => entry[slot]);
  const own = new Set(slots.flatMap((slot) => Object.keys(entry[slot]!.options)));
  const { plugIn, trains, gradient, step } = combination;
  const parts = [...new Set([plugIn ?? trains, trains, gradient, step])].join("+");
  return [
    `## ${name}`,
    `${entry.about}.${entry.paper ? ` From “${entry.paper}”.` : ""}`,
    `It decides ${
      slots.map((slot) => SLOTS[slot]).join(" and ")
    }. Alone it runs as \`${parts}\`, for ${steps} steps ` +
    `at a rate of ${options.learningRate.default}.`,
    optionTable(Object.entries(options).filter(([key]) => own.has(key))),
  ];
}

const REPAIRS: Record<string, string> = {
  reads: "Reads",
  assumes: "Assumes",
  corrects: "Corrects",
  inPaper: "In the paper",
};

/** Each generated page by its path. */
export function referencePages(): Record<string, string> {
  const papers = Map.groupBy(CLAIMS, ({ paper }) => `“${paper.title}” (${paper.version})`);
  return {
    "docs/catalogue.md": generatedPage("docs", [
      "# The catalogue",
      "Every method and its options. [Methods](methods.md) says how they combine. These options belong to all:",
      optionTable(
        Object.entries(COMMON_OPTIONS).map((
          [name, option],
        ) => [name, name === "learningRate" ? { ...option, default: "below" } : option]),
      ),
      ...Object.keys(CATALOGUE).flatMap(methodSection),
    ]),
    "docs/claims.md": generatedPage("docs", [
      "# The claims",
      "What each claim states, the repair from which [the rule](verifying.md#the-rule-for-negative-verdicts) starts " +
      "where it is missed as printed, and the options of its instance. [Theorems](theorems.md) has the verdicts.",
      ...[...papers].flatMap(([paper, claims]) => [
        `## ${claims[0].id.split("/")[0]}`,
        paper,
        markdownTable(
          ["Claim", "Source", "Statement", "Repair", "Options"],
          claims.map(({ id, label, statement, qualification, repair, options }) => [
            `\`${id}\``,
            label,
            [statement, qualification].filter(Boolean).join(" "),
            Object.entries(repair ?? {}).map(([fact, text]) => `${REPAIRS[fact]}: ${text}.`).join(" "),
            Object.keys(options).map((key) => `\`${key}\``).join(", "),
          ]),
        ),
      ]),
    ]),
  };
}

if (import.meta.main) {
  for (const [path, text] of Object.entries(referencePages())) {
    await Deno.writeTextFile(new URL(`../${path}`, import.meta.url), text);
  }
}
