import { assert, assertEquals } from "@std/assert";
import { useBackend } from "../../lib/gpu/backend.ts";
import { tf } from "../../lib/gpu/tf.ts";
import type { Claim } from "../../lib/theory/claim.ts";
import { claimNamed, CLAIMS, HEADLINE_CLAIMS } from "../../lib/theory/claims.ts";
import { runClaim } from "../../lib/theory/run.ts";
import { numberedResult } from "../../lib/theory/tally.ts";
import { whyNotReproduced } from "../../lib/theory/verdict.ts";

await useBackend("cpu");

async function assertReproduced(claim: Claim, options = {}) {
  const tensors = tf.memory().numTensors, result = await runClaim(claim, { options, backend: "cpu" });
  assert(result.ok, whyNotReproduced(result));
  assertEquals(tf.memory().numTensors, tensors);
  if (claim.expected !== "holds") {
    assert(result.qualification, "a verdict other than holds must be explained");
  }
  if (claim.expected !== "untestable") assert(result.controlRejected);
}

for (const claim of CLAIMS) Deno.test(`${claim.id}: ${claim.expected}`, () => assertReproduced(claim));

const SHORT: Record<string, object> = {
  "agzo/cosine": { rank: 1, batch: 2, draws: 200 },
  "zoop/mse-scaling": { batch: 4, draws: 150 },
  "bora/rank-bound": { blocks: 2 },
};
for (const id of HEADLINE_CLAIMS) {
  Deno.test(`${id} on a layer of MiniLM`, () =>
    assertReproduced(claimNamed(id), { model: "minilm", ...SHORT[id] }));
}

Deno.test("claim ids are distinct", () =>
  assertEquals(new Set(CLAIMS.map(({ id }) => id)).size, CLAIMS.length));

Deno.test("a claim's facts agree with its label and its verdict", () => {
  for (const claim of CLAIMS) {
    const { id, label, source, repair, expected, countedWith } = claim;
    const namesResult = numberedResult({ source: "result", label }) !== undefined;
    assertEquals(source === "result", namesResult && !/step \d/.test(label), id);
    assertEquals(source === "proof-step", /\bproof\b/.test(label), id);
    if (countedWith) assertEquals(claimNamed(countedWith).expected, expected, id);
    if (repair) assert(["conditional", "misprint", "refuted"].includes(expected), id);
  }
});
