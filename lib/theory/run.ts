import { checked, checkKeys, readOptions, whole } from "../base/options.ts";
import { useBackend } from "../gpu/backend.ts";
import { type Claim, Lab } from "./claim.ts";
import type { ClaimResult } from "./records.ts";
import { numberedResult } from "./tally.ts";
import { controlRejected, judge } from "./verdict.ts";

/** How to run a claim. */
export interface VerifySettings {
  /** Any seed should reproduce the verdict. By default 0. */
  seed?: number;
  /** The instance, such as `{ model: "minilm" }` or `{ rank: 8, draws: 5000 }`. */
  options?: Record<string, unknown>;
  /** Aborting rejects with the signal's reason. */
  signal?: AbortSignal;
  /** "cpu", "webgpu", "cuda" or "auto". By default the one in use. */
  backend?: string;
}

/** Runs a claim's experiment and computes its verdict, with no display. */
export async function runClaim(claim: Claim, settings: VerifySettings = {}): Promise<ClaimResult> {
  const { seed: givenSeed = 0, options: given = {}, signal, backend } = settings;
  const { options, defaultsFor, run, ...described } = claim;
  checkKeys("setting", settings, ["seed", "options", "signal", "backend"], Object.keys(options));
  const seed = checked("seed", whole(0, "", { min: 0 }), givenSeed);
  const values = readOptions(claim.id, options, { ...defaultsFor?.(given), ...given });
  await useBackend(backend);

  const started = performance.now();
  const finding = await run?.(values, new Lab(seed, signal)) ?? { instance: "", checks: [], charts: [] };
  const judged = run ? judge(claim, finding.checks) : { verdict: "untestable" } as const;
  return {
    ...described,
    numbered: numberedResult(claim),
    ...finding,
    ...judged,
    ok: judged.verdict === claim.expected,
    controlRejected: controlRejected(finding.checks),
    seed,
    seconds: (performance.now() - started) / 1000,
  };
}
