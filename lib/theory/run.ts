import { checked, checkKeys, readOptions, whole } from "../base/options.ts";
import { useBackend } from "../gpu/backend.ts";
import { type Claim, controlRejected, Lab, verdictOf } from "./claim.ts";
import type { ClaimResult } from "./records.ts";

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
  const verdict = run ? verdictOf(finding.checks) : "untestable";
  return {
    ...described,
    ...finding,
    verdict,
    ok: verdict === claim.expected,
    controlRejected: controlRejected(finding.checks),
    seed,
    seconds: (performance.now() - started) / 1000,
  };
}
