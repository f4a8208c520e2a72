import type { Check, CheckRole, ClaimResult, ClaimSource, Verdict } from "../../theory/records.ts";
import { countOf, statementsOf, VERDICTS } from "../../theory/tally.ts";
import { measuredVsPredicted } from "../charts/claims.ts";
import { count, formatDuration, formatNumber } from "../charts/format.ts";
import { oneLine, tag } from "../markup.ts";
import { table } from "./table.ts";
import { card, figure, heading, note, View } from "./view.ts";

const LOOKS: Record<Verdict, { sign: string; color: string; meaning: string }> = {
  holds: { sign: "✓", color: "#12805c", meaning: "The measurements are consistent with the statement." },
  conditional: {
    sign: "◐",
    color: "#a8620a",
    meaning:
      "The statement is missed, but not to the letter: it stands under a further assumption or another reading.",
  },
  misprint: {
    sign: "≠",
    color: "#7d4bc0",
    meaning:
      "The measurements miss the printed form, and are consistent with a form that the paper itself gives.",
  },
  refuted: {
    sign: "✗",
    color: "#c42f45",
    meaning: "An instance that meets every assumption misses the conclusion, under every reading.",
  },
  untestable: { sign: "○", color: "#667180", meaning: "No experiment decides this statement." },
  inconclusive: { sign: "?", color: "#667180", meaning: "This run could not decide the statement." },
};

const ROLES: Record<CheckRole, string> = {
  claim: "Claim",
  control: "Control",
  unassumed: "As stated",
  printed: "As printed",
  counterexample: "Counterexample",
};

const KINDS = { method: "The method's own code", mathematics: "Mathematics, in float64" };

/** What each kind of statement is called. */
export const SOURCE_NAMES: Record<ClaimSource, string> = {
  result: "numbered result",
  "proof-step": "step of a proof",
  remark: "equation or remark",
  derivation: "own derivation",
};

/** A verdict with its sign and colour. */
export function badge(verdict: Verdict): View {
  const { sign, color } = LOOKS[verdict];
  const style =
    `background-color:${color};color:#fff;padding:2px 10px;border-radius:12px;font-size:13px;white-space:nowrap`;
  return new View(tag("b", { style }, `${sign} ${verdict}`), `${sign} ${verdict}`);
}

function outcome({ role, met }: Check): string {
  if (role === "control") return met ? "✗ not rejected" : "✓ rejected";
  if (role === "claim") return met ? "✓ met" : "✗ missed";
  return met ? "met" : "missed";
}

/** Enough digits that a miss can be seen in the numbers. */
function digitsFor({ measured, predicted, met }: Check): number {
  let digits = 4;
  while (!met && digits < 15 && formatNumber(measured, digits) === formatNumber(predicted, digits)) digits++;
  return digits;
}

function checkTable(checks: readonly Check[]): View {
  return table(checks, {
    limit: Infinity,
    columns: [
      { label: "Role", value: ({ role }) => ROLES[role] },
      { label: "Check", value: "description" },
      ...checks.some(({ reading }) => reading) ? [{ label: "Reading", value: "reading" } as const] : [],
      { label: "Measured", align: "right", value: (check) => formatNumber(check.measured, digitsFor(check)) },
      {
        label: "Predicted",
        align: "right",
        value: (check) => `${check.relation} ${formatNumber(check.predicted, digitsFor(check))}`,
      },
      { label: "Tolerance", value: "tolerance", format: (tolerance) => formatNumber(tolerance, 2) },
      { label: "Outcome", value: outcome },
    ],
  });
}

/** The assumptions that were asserted of the instances on which the printed statement was tested. */
function assertedOf(checks: readonly Check[]): string {
  const asserted = checks.flatMap(({ meets = {} }) => Object.entries(meets));
  return [...new Set(asserted.map(([name, met]) => `${name} (${met ? "met" : "not met"})`))].join("; ");
}

/** One claim: its verdict, where it comes from, what was run, the checks and the charts. */
export function verdictCard(result: ClaimResult): View {
  const { id, verdict, paper, checks } = result;
  const { color, meaning } = LOOKS[verdict];
  const ran = verdict !== "untestable";
  const kind = result.source && result.source !== "result" && SOURCE_NAMES[result.source];
  const source = [paper.title, paper.version, result.label, kind].filter(Boolean).join(" · ");
  const finding = result.ok
    ? meaning
    : `${meaning} The recorded verdict (${result.expected}) was not reproduced.`;
  const facts = [
    ["Why", result.reason],
    ["Assumptions", result.assumptions],
    ["Asserted of the instance", assertedOf(checks)],
    ["Qualification", result.qualification],
    ["What was run", ran && [KINDS[result.kind], result.instance].filter(Boolean).join(": ")],
    [`Control (${result.controlRejected ? "rejected" : "not rejected"})`, ran && result.control],
  ].filter(([, text]) => text);
  const footer = ran && `Seed ${result.seed} · ${formatDuration(result.seconds)}`;
  const measured = checks.length > 0 && checkTable(checks);
  const quote = "margin:10px 0;padding:10px 14px;border-radius:6px;background-color:rgba(128,128,128,0.1)";
  const html = card([
    heading(badge(verdict).html, "\u2002", id),
    source && note(source),
    tag("p", { style: quote }, result.statement),
    tag("p", { style: "margin:10px 0" }, tag("b", {}, finding)),
    facts.map(([name, text]) =>
      tag("p", { style: "margin:3px 0;font-size:13px" }, tag("b", {}, name, ". "), text)
    ),
    measured && measured.html,
    result.charts.map((chart) => figure(measuredVsPredicted(chart))),
    footer && note(footer),
  ], color);
  const lines = [
    source,
    result.statement,
    finding,
    ...facts.map(([name, text]) => `${name}. ${text}`),
    footer,
  ]
    .filter(Boolean).map(oneLine);
  const body = [...lines, ...measured ? ["", ...String(measured).split("\n")] : []];
  return new View(
    html,
    [oneLine(`${badge(verdict)}  ${id}`), ...body.map((line) => line && `  ${line}`)].join("\n"),
  );
}

/** The verdicts of the papers' distinct numbered results, and apart from them those of the rest. */
export function tallyText(results: readonly ClaimResult[]): string {
  const { numbered = [], other = [] } = Object.groupBy(
    statementsOf(results),
    ({ source }) => source === "result" ? "numbered" : "other",
  );
  const sentence = (statements: typeof other, noun: string): string => {
    const counts = VERDICTS.filter((verdict) => countOf(statements, verdict) > 0)
      .map((verdict) => `${verdict} ${countOf(statements, verdict)}`);
    return counts.length > 0 ? `${count(statements.length, noun)}: ${counts.join(", ")}.` : "";
  };
  const rest = numbered.length > 0 ? "other statement" : "unnumbered statement";
  return `${sentence(numbered, "distinct numbered result")} ${sentence(other, rest)}`.trim();
}

/** One line for each claim, and a tally in which untestable claims never count as reproduced. */
export function verdictTable(results: readonly ClaimResult[], options: { title?: string } = {}): View {
  const tested = results.filter(({ verdict }) => verdict !== "untestable");
  const untestable = results.length - tested.length;
  const caption = [
    tested.length > 0 &&
    `${tested.filter(({ ok }) => ok).length} of ${count(tested.length, "recorded verdict")} reproduced.`,
    untestable > 0 && `${count(untestable, "claim")} untestable.`,
    tallyText(results),
  ].filter(Boolean).join(" ");
  const ifRun = <Value>(read: (result: ClaimResult) => Value) => (result: ClaimResult): Value | undefined =>
    result.verdict === "untestable" ? undefined : read(result);
  return table(results, {
    ...options,
    caption,
    limit: Infinity,
    columns: [
      { label: "Claim", value: "id" },
      { label: "Verdict", value: ({ verdict }) => badge(verdict) },
      { label: "Source", value: "label" },
      { label: "Kind", value: ({ source }) => source && SOURCE_NAMES[source] },
      { label: "Ran", value: ifRun(({ kind }) => (kind === "method" ? "method's code" : "mathematics")) },
      {
        label: "Control",
        align: "left",
        value: ifRun(({ controlRejected }) => (controlRejected ? "rejected" : "not rejected")),
      },
      { label: "As recorded", value: ({ ok, expected }) => (ok ? "yes" : `no (${expected})`) },
      { label: "Time", value: ifRun(({ seconds }) => seconds), format: formatDuration },
    ],
  });
}
