/** The one rule that turns an experiment's checks into a verdict. docs/verifying.md gives it in words. */
import type { Check, CheckRole, ClaimResult, Verdict } from "./records.ts";
import { excessOf } from "./shared/checks.ts";

/** What the rule needs to know of a claim, besides its checks. */
export type Facts = Pick<ClaimResult, "source" | "repair">;

type Ruling = Pick<ClaimResult, "verdict" | "reason">;

const ROLE_OF_PRINTED: Partial<Record<Verdict, CheckRole>> = {
  conditional: "unassumed",
  refuted: "counterexample",
};

const inconclusive = (reason: string): Ruling => ({ verdict: "inconclusive", reason });

/** A check in one line, for messages. */
function cited({ description, measured, relation, predicted, tolerance }: Check): string {
  // A miss in the last digits must show.
  const alike = measured.toPrecision(4) === predicted.toPrecision(4);
  const short = (value: number): number => alike ? value : Number(value.toPrecision(4));
  return `"${description}" (measured ${short(measured)}, predicted ${relation} ${short(predicted)}, ` +
    `tolerance ${Number(tolerance.toPrecision(2))})`;
}

/** Whether there is a control, and every one was measured and missed. */
export function controlRejected(checks: readonly Check[]): boolean {
  const controls = checks.filter(({ role }) => role === "control");
  return controls.length > 0 && controls.every(({ met, measured }) => !met && !Number.isNaN(measured));
}

/**
 * Whether a check was met only because it is blunt: its tolerance is as large as its prediction, so that twice the
 * prediction, or zero, would have passed too. A bound that is met with a whole tolerance to spare is decided anyway.
 * A prediction of zero has no size of its own; there the control shows what the test can see.
 */
export function isBlunt(check: Check): boolean {
  const { role, met, relation, predicted, tolerance } = check;
  if (role === "control" || !met) return false;
  if (!Number.isFinite(tolerance) || !Number.isFinite(predicted)) return true;
  const toSpare = relation !== "=" && excessOf(check) <= -tolerance;
  return predicted !== 0 && tolerance >= Math.abs(predicted) && !toSpare;
}

/** Why the run decides nothing, if that is so. */
function faultOf(checks: readonly Check[]): string | undefined {
  const faults: [(check: Check) => boolean, (cited: string) => string][] = [
    [
      ({ measured, predicted, tolerance }) => [measured, predicted, tolerance].some(Number.isNaN),
      (check) => `The check ${check} has a value that is not a number.`,
    ],
    [({ role, met }) => role === "claim" && !met, (check) => `The check ${check} was missed.`],
    [
      isBlunt,
      (check) => `The check ${check} could not have seen a miss: it needs more draws or a smaller tolerance.`,
    ],
    [({ role, met }) => role === "control" && met, (check) => `The control ${check} was not rejected.`],
  ];
  for (const [applies, words] of faults) {
    const found = checks.find(applies);
    if (found) return words(cited(found));
  }
  return controlRejected(checks) ? undefined : "The experiment ran no control.";
}

const brokenAssumption = ({ meets = {} }: Check): string | undefined =>
  Object.keys(meets).find((name) => !meets[name]);

const isCounterexample = (check: Check): boolean =>
  !check.met && Object.keys(check.meets ?? {}).length > 0 && brokenAssumption(check) === undefined;

/** The ruling that spares a statement which was missed as printed, if its repair earns one. */
function excuse({ source, repair }: Facts): Ruling | undefined {
  if (!repair) return undefined;
  if ("reads" in repair) {
    return { verdict: "conditional", reason: `It is met under the reading: ${repair.reads}.` };
  }
  const { inPaper } = repair;
  if ("corrects" in repair) {
    if (!inPaper) return undefined;
    return {
      verdict: "misprint",
      reason: `The correction (${repair.corrects}) is the paper's own: ${inPaper}.`,
    };
  }
  const further = `The further assumption (${repair.assumes})`;
  if (inPaper) {
    return { verdict: "conditional", reason: `${further} is one that the paper relies on: ${inPaper}.` };
  }
  if (source === "result" || source === "proof-step") return undefined;
  return { verdict: "conditional", reason: `${further} is left open, since this is no formal statement.` };
}

/** The ruling on a statement that some of its `printed` checks missed. */
function ruleOnMiss(facts: Facts, printed: readonly Check[], repaired: boolean): Ruling {
  // A check that names no reading holds for all of them.
  const named = [...new Set(printed.flatMap(({ reading }) => reading ?? []))];
  const readings = (named.length > 0 ? named : [undefined]).map((name) => ({
    name,
    checks: printed.filter(({ reading }) => reading === undefined || reading === name),
  }));
  const surviving = readings.find(({ checks }) => checks.every(({ met }) => met));
  if (surviving) return { verdict: "conditional", reason: `It is met under the reading: ${surviving.name}.` };

  const excused = repaired && excuse(facts);
  if (excused) return excused;

  const unrefuted = readings.find(({ checks }) => !checks.some(isCounterexample));
  if (!unrefuted) {
    const scope = named.length > 1 ? ` under each of ${named.length} readings` : "";
    return {
      verdict: "refuted",
      reason: `It is missed${scope} with every printed assumption met, and the paper holds no repair.`,
    };
  }
  const missed = unrefuted.checks.filter(({ met }) => !met);
  const broken = missed.map(brokenAssumption);
  if (repaired && facts.repair && broken.every(Boolean)) {
    const scope = unrefuted.name ? `Under the reading "${unrefuted.name}", it` : "It";
    return { verdict: "conditional", reason: `${scope} is missed only where this fails: ${broken[0]}.` };
  }
  return inconclusive(
    `The check ${
      cited(missed[0])
    } was missed, but no repair that was checked explains it, and its instance is ` +
      "not shown to meet every assumption.",
  );
}

function rule(facts: Facts, checks: readonly Check[]): Ruling {
  const fault = faultOf(checks);
  if (fault) return inconclusive(fault);
  const printed = checks.filter(({ role }) => role !== "claim" && role !== "control");
  const claimed = checks.some(({ role }) => role === "claim");
  if (printed.some(({ met }) => !met)) return ruleOnMiss(facts, printed, claimed);
  return claimed || printed.length > 0
    ? { verdict: "holds" }
    : inconclusive("The experiment checked no prediction.");
}

/** The verdict that these checks support, why, and the checks under the roles that they turned out to play. */
export function judge(facts: Facts, checks: readonly Check[]): Ruling & { checks: Check[] } {
  const ruling = rule(facts, checks);
  const role = ROLE_OF_PRINTED[ruling.verdict] ?? "printed";
  return { ...ruling, checks: checks.map((check) => check.role === "printed" ? { ...check, role } : check) };
}

/** Why a result is not the verdict on record. */
export function whyNotReproduced({ id, verdict, expected, seed, reason, checks }: ClaimResult): string {
  const missed = checks.filter(({ role, met }) => !met && role !== "control");
  const shown = verdict === "inconclusive" ? [] : missed.map((check) => `Missed: ${cited(check)}.`);
  const why = reason ?? (verdict === "holds" ? "Every check was met." : "It has no experiment.");
  return [`${id} is ${verdict} on seed ${seed}, expected ${expected}.`, why, ...shown].join(" ");
}
