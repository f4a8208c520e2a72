import { assertEquals, assertStringIncludes } from "@std/assert";
import { tallyText, verdictTable } from "../../lib/cells/views/verdicts.ts";
import type { Check, ClaimResult } from "../../lib/theory/records.ts";
import { check, type Role } from "../../lib/theory/shared/checks.ts";
import { numberedResult } from "../../lib/theory/tally.ts";
import { type Facts, judge } from "../../lib/theory/verdict.ts";
import { fakeClaim } from "../charts/fixtures.ts";

const met = (role: Role, facts = {}) => ({ ...check(role, "", 1, "=", 1, 0.1), ...facts });
const missed = (role: Role, facts = {}) => ({ ...check(role, "", 2, "=", 1, 0.1), ...facts });

const SOUND = [met("claim"), missed("control")];
const [ALL_MET, ONE_BROKEN] = [{ smooth: true }, { smooth: true, convex: false }];
const counterexample = missed("printed", { meets: ALL_MET });

const verdictOf = (facts: Facts, ...checks: Check[]) =>
  judge({ source: "result", ...facts }, [...SOUND, ...checks]).verdict;

Deno.test("a statement that is met as printed holds, whatever repair is offered", () => {
  assertEquals(verdictOf({}), "holds");
  assertEquals(verdictOf({ repair: { corrects: "a sign", inPaper: "the proof" } }, met("printed")), "holds");
});

Deno.test("a repair spares a formal statement only if the paper itself has it", () => {
  const cases: [Facts, string][] = [
    [{ repair: { corrects: "a sign", inPaper: "the proof" } }, "misprint"],
    [{ repair: { corrects: "a sign" } }, "refuted"],
    [{ repair: { corrects: "a sign" }, source: "remark" }, "refuted"],
    [{ repair: { assumes: "ε → 0", inPaper: "the proof" } }, "conditional"],
    [{ repair: { assumes: "ε → 0" } }, "refuted"],
    [{ repair: { assumes: "ε → 0" }, source: "proof-step" }, "refuted"],
    [{ repair: { assumes: "ε → 0" }, source: "remark" }, "conditional"],
    [{ repair: { reads: "k is the length" } }, "conditional"],
    [{}, "refuted"],
  ];
  for (const [facts, verdict] of cases) {
    assertEquals(verdictOf(facts, counterexample), verdict, JSON.stringify(facts));
  }
});

Deno.test("a repair that was not checked spares nothing", () => {
  const repair = { corrects: "a sign", inPaper: "the proof" };
  assertEquals(judge({ repair }, [missed("control"), missed("printed")]).verdict, "inconclusive");
});

Deno.test("a refutation needs a counterexample under every reading", () => {
  const under = (reading: string, made: Check) => ({ ...made, reading });
  const first = under("first", counterexample);
  assertEquals(verdictOf({}, first, under("second", counterexample)), "refuted");
  assertEquals(verdictOf({}, first, under("first", met("printed"))), "refuted");
  assertEquals(verdictOf({}, first, under("second", met("printed"))), "conditional");
  assertEquals(verdictOf({}, first, under("second", missed("printed"))), "inconclusive");
  assertEquals(verdictOf({}, counterexample, under("second", met("printed"))), "refuted");
});

Deno.test("an instance refutes only if it is shown to meet every assumption", () => {
  const repair = { corrects: "the step size" };
  assertEquals(verdictOf({ repair }, missed("printed")), "inconclusive");
  assertEquals(verdictOf({ repair }, missed("printed", { meets: {} })), "inconclusive");
  assertEquals(verdictOf({ repair }, missed("printed", { meets: ONE_BROKEN })), "conditional");
  assertEquals(verdictOf({}, missed("printed", { meets: ONE_BROKEN })), "inconclusive");
});

Deno.test("the role that a result shows for a printed check follows from the verdict", () => {
  const repairs = [{ reads: "so" }, { corrects: "this", inPaper: "there" }, { corrects: "this" }];
  assertEquals(
    repairs.map((repair) => judge({ repair }, [...SOUND, counterexample]).checks.at(-1)!.role),
    ["unassumed", "printed", "counterexample"],
  );
});

Deno.test("a check that could not have seen its prediction missed decides nothing", () => {
  const verdictWith = (measured: number, relation: Check["relation"], predicted: number, tolerance: number) =>
    verdictOf({}, check("claim", "", measured, relation, predicted, tolerance));
  assertEquals(verdictWith(0.041, "≤", 0.0093, 0.215), "inconclusive");
  assertEquals(verdictWith(0.001, "≤", 0.0093, 0.215), "inconclusive");
  assertEquals(verdictWith(1, "=", 1, 1), "inconclusive");
  assertEquals(verdictWith(0.5, "≥", 0.5, 0.6), "inconclusive");
  assertEquals(verdictWith(1, "=", 0, Infinity), "inconclusive");
  assertEquals(verdictWith(1, "≤", Infinity, 0), "inconclusive");
  assertEquals(verdictWith(1, "=", 1, 0.9), "holds");
  assertEquals(verdictWith(9, "≥", 1, 2), "holds");
  assertEquals(verdictWith(1e-9, "=", 0, 1e-6), "holds");
  const bluntReading = { ...check("printed", "", 3, "=", 1, 5), reading: "second" };
  assertEquals(verdictOf({}, { ...counterexample, reading: "first" }, bluntReading), "inconclusive");
});

Deno.test("nothing is decided without a rejected control, or by a measurement that is not a number", () => {
  const notANumber = (role: Role) => check(role, "", NaN, "=", 1, 0.1);
  const cases: [Check[], string][] = [
    [[met("claim")], "ran no control"],
    [[missed("control")], "checked no prediction"],
    [[...SOUND, met("control")], "was not rejected"],
    [[missed("claim"), missed("control"), counterexample], "was missed"],
    [[met("claim"), notANumber("control")], "not a number"],
    [[...SOUND, notANumber("printed")], "not a number"],
  ];
  for (const [checks, words] of cases) {
    const { verdict, reason } = judge({}, checks);
    assertEquals(verdict, "inconclusive");
    assertStringIncludes(reason!, words);
  }
});

Deno.test("a tally counts a numbered result once, apart from the rest, and an error once", () => {
  const row = (id: string, label: string, changes: Partial<ClaimResult>) => {
    const result = fakeClaim({ id, label, source: "result", ...changes });
    return { ...result, numbered: numberedResult(result) };
  };
  const step = row("a/step", "Lemma 1, step 2", {
    source: "proof-step",
    verdict: "refuted",
    countedWith: "a/one",
  });
  const results = [
    row("a/one", "Lemma 1, first part", { verdict: "refuted" }),
    row("a/two", "Lemma 1, second part", {}),
    row("a/ten", "Lemma 10", {}),
    row("b/one", "Lemma 1", { paper: { title: "Another", version: "" } }),
    row("a/remark", "Remark 1", { source: "remark", verdict: "conditional" }),
    step,
  ];
  assertStringIncludes(
    String(verdictTable(results)),
    "3 distinct numbered results: holds 2, refuted 1. 1 other statement: conditional 1.",
  );
  assertEquals(tallyText([step]), "1 unnumbered statement: refuted 1.");
});
