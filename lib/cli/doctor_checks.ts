/** The checks of `doctor --report` on one backend. It is a script, and answers as each check ends. */
import { useBackend } from "../gpu/backend.ts";
import { answer, problemOf } from "../gpu/isolated.ts";
import { KERNEL_TOLERANCE, kernelErrors } from "../gpu/kernel_checks.ts";
import { claimNamed, HEADLINE_CLAIMS } from "../theory/claims.ts";
import { runClaim } from "../theory/run.ts";
import { openSession } from "../train/session.ts";
import { configureRun } from "../train/settings.ts";
import type { Check } from "./doctor_report.ts";

const TIMED_STEPS = 5, ENOUGH_SECONDS = 4;

async function kernels(): Promise<Omit<Check, "name">> {
  const errors = await kernelErrors(), wrong = errors.filter(({ error }) => !(error <= KERNEL_TOLERANCE));
  const listed = (wrong.length > 0 ? wrong : [errors.reduce((a, b) => b.error > a.error ? b : a)])
    .map(({ kernel, error }) => `${error.toExponential(1)} in ${kernel}`).join(", ");
  const right = `${errors.length - wrong.length} of ${errors.length} match float64`;
  return {
    ok: wrong.length === 0,
    detail: `${right}; ${wrong.length > 0 ? "wrong by" : "the largest error is"} ${listed}`,
  };
}

/** The median time of a MiniLM step after the first, which compiles kernels; and the first step's loss. */
async function steps(method: string): Promise<Omit<Check, "name">> {
  using session = await openSession(await configureRun({ method, model: "minilm", data: "reviews" }));
  const loss = await session.stepper.step(0), times: number[] = [];
  for (let spent = 0; times.length < TIMED_STEPS && spent < ENOUGH_SECONDS; spent += times.at(-1)!) {
    const started = performance.now();
    await session.stepper.step(times.length + 1);
    times.push((performance.now() - started) / 1000);
  }
  const seconds = times.toSorted((a, b) => a - b)[times.length >> 1];
  return { ok: true, detail: `${(1000 * seconds).toFixed(0)} ms`, step: { seconds, loss } };
}

async function claim(id: string): Promise<Omit<Check, "name">> {
  const { ok, verdict, expected, seconds } = await runClaim(claimNamed(id));
  return {
    ok,
    detail: `${verdict}${ok ? ", as recorded" : `, where ${expected} is recorded`} (${seconds.toFixed(1)} s)`,
  };
}

const checks: Record<string, () => Promise<Omit<Check, "name">>> = {
  "kernels": kernels,
  "lora step": () => steps("lora"),
  "mezo step": () => steps("mezo"),
  ...Object.fromEntries(HEADLINE_CLAIMS.map((id) => [id, () => claim(id)])),
};
const device = await useBackend(Deno.args[0]), warned = device.warning;
for (const [name, check] of Object.entries(checks)) {
  answer({ name, ...await check().catch((error) => ({ ok: false, detail: problemOf(error) })) });
}
if (device.warning !== warned) answer({ name: "warning", ok: false, detail: device.warning });
Deno.exit(0);
