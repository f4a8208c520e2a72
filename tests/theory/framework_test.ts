import { assert, assertAlmostEquals, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { Sample } from "../../lib/base/statistics.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { claimNamed, claimsMatching } from "../../lib/theory/claims.ts";
import { runClaim } from "../../lib/theory/run.ts";
import { check, logSlope } from "../../lib/theory/shared/checks.ts";

await useBackend("cpu");

Deno.test("bounds are one-sided", () => {
  assertEquals([0, 1.05, 2].map((value) => check("claim", "", value, "≤", 1, 0.1).met), [true, true, false]);
  assertEquals([0, 0.95, 2].map((value) => check("claim", "", value, "≥", 1, 0.1).met), [false, true, true]);
});

Deno.test("a sample gives its mean and standard error, and a power law its exponent", () => {
  const sample = new Sample([1, 2, 3, 6]);
  assertEquals(sample.mean, 3);
  assertAlmostEquals(sample.standardError, Math.sqrt(14 / 3 / 4));
  assertAlmostEquals(
    logSlope([1, 2, 8].map((x) => ({ x, sample: new Sample([x ** -1.5, 3 * x ** -1.5]) }))).slope,
    -1.5,
  );
});

Deno.test("claims are found by prefix, and a wrong id or option gets the nearest right one", async () => {
  assert(claimsMatching(["bora"]).some(({ id }) => id === "bora/rank-bound"));
  assertThrows(() => claimNamed("agzo/cosin"), TunebookError, 'did you mean "agzo/cosine"?');
  assertThrows(() => claimsMatching(["zopp"]), TunebookError, 'did you mean "zoop"?');
  await assertRejects(
    () => runClaim(claimNamed("agzo/cosine"), { options: { drwas: 500 } }),
    TunebookError,
    '"draws"',
  );
});

Deno.test("a seed gives the same measurements, and an aborted claim frees its tensors", async () => {
  const claim = claimNamed("agzo/cosine"),
    options = { rank: 1, draws: 200 },
    tensors = tf.memory().numTensors;
  assertEquals(
    (await runClaim(claim, { options, seed: 3 })).checks,
    (await runClaim(claim, { options, seed: 3 })).checks,
  );
  await assertRejects(() => runClaim(claim, { signal: AbortSignal.timeout(50) }), DOMException);
  assertEquals(tf.memory().numTensors, tensors);
});
