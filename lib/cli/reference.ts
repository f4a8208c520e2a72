/** The pages of the manual that are written from the catalogue and the claims. */
import { CATALOGUE } from "../methods/catalogue.ts";
import type { Option } from "../methods/options.ts";
import { COMMON_OPTIONS, planMethod } from "../methods/resolve.ts";
import { CLAIMS } from "../theory/claims.ts";

const NOTICE = "<!-- Written by `deno task docs`; edit the source, not this page. -->";
const SLOTS = {
  plugIn: "what is added to the weights that another method trains",
  trains: "what is trained",
  gradient: "the gradient",
  step: "the step",
  schedule: "the schedule",
} as const;

function table(header: string[], rows: string[][]): string {
  const line = (cells: string[]): string =>
    `| ${cells.map((cell) => cell.replace(/[|*<]/g, "\\$&")).join(" | ")} |`;
  return [line(header), line(header.map(() => "---")), ...rows.map(line)].join("\n");
}

function optionTable(options: [string, Option<unknown>][]): string {
  const rows = options.map((
    [name, option],
  ) => [`\`${name}\``, `\`${option.default}\``, option.about, option.expects]);
  return rows.length > 0 ? table(["Option", "Default", "Meaning", "Takes"], rows) : "";
}

function methodSection(name: string): string[] {
  const entry = CATALOGUE[name], { combination, options, steps } = planMethod(name);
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

function page(parts: string[]): string {
  // The formatter would pad every table, and the page would no longer be what this file writes.
  return `<!-- deno-fmt-ignore-file -->\n${[NOTICE, ...parts].filter(Boolean).join("\n\n")}\n`;
}

/** Each generated page by its path. */
export function referencePages(): Record<string, string> {
  const papers = Map.groupBy(CLAIMS, ({ paper }) => `“${paper.title}” (${paper.version})`);
  return {
    "docs/catalogue.md": page([
      "# The catalogue",
      "Every method and its options. [Methods](methods.md) says how they combine. These options belong to all:",
      optionTable(
        Object.entries(COMMON_OPTIONS).map((
          [name, option],
        ) => [name, name === "learningRate" ? { ...option, default: "below" } : option]),
      ),
      ...Object.keys(CATALOGUE).flatMap(methodSection),
    ]),
    "docs/claims.md": page([
      "# The claims",
      "Every claim, with the verdict that the tests reproduce and the options of its instance. " +
      "[Theorems](theorems.md) says how a verdict is reached.",
      ...[...papers].flatMap(([paper, claims]) => [
        `## ${claims[0].id.split("/")[0]}`,
        paper,
        table(
          ["Claim", "Source", "Verdict", "Statement", "Options"],
          claims.map(({ id, label, expected, statement, qualification, options }) => [
            `\`${id}\``,
            label,
            expected,
            [statement, qualification].filter(Boolean).join(" "),
            Object.keys(options).map((key) => `\`${key}\``).join(", "),
          ]),
        ),
      ]),
    ]),
  };
}

if (import.meta.main) {
  for (const [path, text] of Object.entries(referencePages())) {
    await Deno.writeTextFile(new URL(`../../${path}`, import.meta.url), text);
  }
}
