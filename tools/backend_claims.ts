/** `deno run -A tools/backend_claims.ts BACKEND [CLAIM…]` */
import { dirname } from "node:path";
import { cacheFolder } from "../lib/base/paths.ts";
import { runCommand } from "../lib/cli/command.ts";
import { useBackend } from "../lib/gpu/backend.ts";
import { claimsMatching } from "../lib/theory/claims.ts";
import { runClaim } from "../lib/theory/run.ts";

interface Outcome {
  id: string;
  ok: boolean;
  /** The verdict, or the error. */
  found: string;
  seconds: number;
}

await runCommand({
  name: "backend_claims",
  summary:
    "Runs the claims that call a method's code on one backend. Run it again to go on where it stopped.",
  positionals: "BACKEND [CLAIM…]",
  flags: {
    fresh: { type: "boolean", help: "Forget the earlier results" },
    limit: {
      type: "whole",
      min: 1,
      value: "SECONDS",
      help: "Leave a claim that takes longer for another run",
    },
  },
}, async ({ flags, positionals: [backend = "auto", ...prefixes] }) => {
  const { name, description } = await useBackend(backend), log = cacheFolder("claims", `${name}.jsonl`);
  await Deno.mkdir(dirname(log), { recursive: true });
  await Deno.writeTextFile(log, "", { append: !flags.fresh });
  const earlier = (await Deno.readTextFile(log)).split("\n").filter(Boolean).map((line): Outcome =>
    JSON.parse(line)
  );
  const passed = new Set(earlier.filter(({ ok }) => ok).map(({ id }) => id));
  const claims = claimsMatching(prefixes).filter(({ kind, run }) => kind === "method" && run);
  console.log(`${description}; results are kept in ${log}`);
  for (const claim of claims.filter(({ id }) => !passed.has(id))) {
    const started = performance.now(),
      signal = flags.limit ? AbortSignal.timeout(1000 * flags.limit) : undefined;
    const { ok, verdict: found } = await runClaim(claim, { signal }).catch((error) => ({
      ok: false,
      verdict: String(error),
    }));
    const outcome: Outcome = {
      id: claim.id,
      ok,
      found,
      seconds: Math.round(performance.now() - started) / 1000,
    };
    await Deno.writeTextFile(log, `${JSON.stringify(outcome)}\n`, { append: true });
    console.log(`${ok ? "ok" : "NO"}  ${claim.id}: ${found} (${outcome.seconds} s)`);
    if (ok) passed.add(claim.id);
  }
  const count = claims.filter(({ id }) => passed.has(id)).length;
  console.log(`${count} of ${claims.length} claims gave their recorded verdict`);
  return count === claims.length ? 0 : 1;
});
