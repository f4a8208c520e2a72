/** Verifying as a notebook wants it: Stop, and a verdict that displays itself. */
import { claimsMatching } from "../theory/claims.ts";
import { claimOf, type DefinedClaim } from "../theory/define.ts";
import type { ClaimResult } from "../theory/records.ts";
import { runClaim, type VerifySettings } from "../theory/run.ts";
import { interruptible } from "./kernel/interrupt.ts";
import { LiveDisplay } from "./kernel/live.ts";
import { shownAs } from "./shown.ts";
import { StatusLine } from "./status.ts";
import { verdictCard, verdictTable } from "./views/mod.ts";

/**
 * Runs the experiment of one claim, given by its id or as `defineClaim` returned it, and shows its verdict and
 * charts. Stop rejects with an `AbortError`.
 *
 * @example
 * ```ts
 * import { verify } from "../../mod.ts";
 *
 * await verify("agzo/cosine");
 * await verify("bora/rank-bound", { options: { rank: 4 } });
 * ```
 */
export async function verify(id: string | DefinedClaim, settings: VerifySettings = {}): Promise<ClaimResult> {
  const claim = claimOf(id);
  const display = new LiveDisplay();
  let outcome: unknown = `${claim.id}: no verdict`;
  display.show(`Checking ${claim.id}…`);
  try {
    const result = await interruptible((signal) => runClaim(claim, { ...settings, signal }), settings.signal);
    return outcome = shownAs(result, verdictCard);
  } finally {
    await display.close(outcome);
  }
}

/** Runs every claim whose id starts with one of `prefixes`, or all claims, and shows a table of the verdicts. */
export async function verifyAll(
  prefixes: string | string[] = [],
  settings: VerifySettings = {},
): Promise<ClaimResult[]> {
  const claims = claimsMatching([prefixes].flat()), results = shownAs<ClaimResult[]>([], verdictTable);
  const display = new LiveDisplay();
  using status = new StatusLine();
  try {
    await interruptible(async (signal) => {
      for (const claim of claims) {
        status.show(() => `Checking ${claim.id} (${results.length + 1} of ${claims.length})`);
        results.push(shownAs(await runClaim(claim, { ...settings, signal }), verdictCard));
        display.show(results);
      }
    }, settings.signal);
    return results;
  } finally {
    await display.close(results);
  }
}
