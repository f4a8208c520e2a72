import { assertAlmostEquals, assertEquals } from "@std/assert";
import { controlText, marginText } from "../../lib/cells/views/margins.ts";
import { marginsOf } from "../../lib/theory/margins.ts";
import type { Check, ClaimResult } from "../../lib/theory/records.ts";
import { check } from "../../lib/theory/shared/checks.ts";

const result = (id: string, checks: Check[], ok = true) =>
  ({ id, checks, ok, verdict: "holds", control: "Broken.", controlRejected: true }) as ClaimResult;

Deno.test("a margin is the least over the checks and seeds, and so is the control's miss", () => {
  const [row] = marginsOf([
    result("a", [check("claim", "", 1.1, "=", 1, 1), check("control", "", 9, "=", 1, 2)]),
    result("a", [check("claim", "", 0.25, "≥", 1, 1), check("control", "", 7, "≤", 1, 2)], false),
  ]);
  assertEquals([row.seeds, row.reproduced, row.controlMiss], [2, 1, 3]);
  assertAlmostEquals(row.margin!, 0.25);
  assertEquals([marginText(row), controlText(row)], ["25%", "Broken. Rejected by 3 tolerances."]);
});

Deno.test("a bound met with room uses none of its tolerance, and a check without one is exact", () => {
  const [bound, exact] = marginsOf([
    result("bound", [check("claim", "", -5, "≤", 1, 0.1)]),
    result("exact", [check("claim", "", 2, "=", 2, 0), check("control", "", 3, "=", 2, 0)]),
  ]);
  assertEquals([marginText(bound), marginText(exact), controlText(exact)], [
    "100%",
    "exact",
    "Broken. Rejected.",
  ]);
});
