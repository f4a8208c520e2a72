/** Counts of verdicts that keep a paper's numbered results apart from the rest, and count nothing twice. */
import type { ClaimResult, ClaimSource, Verdict } from "./records.ts";

/** The verdicts, in the order of tables. */
export const VERDICTS: readonly Verdict[] = [
  "holds",
  "conditional",
  "misprint",
  "refuted",
  "untestable",
  "inconclusive",
];

/** The kinds of statement, in the order of tables. */
export const SOURCES: readonly ClaimSource[] = ["result", "proof-step", "remark", "derivation"];

/** A result that several claims test takes the first of these that any of them has. */
const GRAVEST_FIRST: readonly Verdict[] = [
  "refuted",
  "inconclusive",
  "conditional",
  "misprint",
  "holds",
  "untestable",
];

const NUMBERED = /^(Theorem|Lemma|Proposition|Corollary|Property)s? ([A-Z]\.)?\d+(\.\d+)*( and \d+)?/;

/** The numbered result that a claim tests: the one that its label starts with. */
export function numberedResult({ source, label }: Pick<ClaimResult, "source" | "label">): string | undefined {
  return source === "result" ? label.match(NUMBERED)?.[0] : undefined;
}

type Counted = Pick<ClaimResult, "id" | "paper" | "source" | "numbered" | "countedWith" | "verdict">;

/** One statement of a paper, with the claims that test it. */
export interface Statement<Row> {
  source: ClaimSource;
  verdict: Verdict;
  claims: Row[];
}

/** The distinct statements that some claims test. */
export function statementsOf<Row extends Counted>(results: readonly Row[]): Statement<Row>[] {
  const counted = results.filter(({ countedWith }) => !results.some(({ id }) => id === countedWith));
  const groups = Map.groupBy(
    counted,
    ({ id, paper, numbered }) => numbered ? `${paper.title} ${numbered}` : id,
  );
  return [...groups.values()].map((claims) => ({
    source: claims[0].source ?? "remark",
    verdict: GRAVEST_FIRST.find((verdict) => claims.some((claim) => claim.verdict === verdict))!,
    claims,
  }));
}

/** How many of some statements have this verdict. */
export function countOf(statements: readonly { verdict: Verdict }[], verdict: Verdict): number {
  return statements.filter((statement) => statement.verdict === verdict).length;
}
