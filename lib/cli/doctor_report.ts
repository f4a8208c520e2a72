/** `doctor --report`: checks each backend that starts, and sets its results beside those of cpu. */
import { runIsolated } from "../gpu/isolated.ts";
import type { Finding } from "./doctor_probe.ts";

/** One check of one backend. */
export interface Check extends Finding {
  step?: { seconds: number; loss: number };
}

/** The share by which the same step's loss may differ between backends. */
const LOSS_TOLERANCE = 1e-3;

/** A backend's check as a line of the report. A step is compared with the same step among the checks of `cpu`. */
export function findingOf(
  backend: string,
  { name, ok, detail, step }: Check,
  cpu: readonly Check[],
): Finding {
  const line = { name: `${backend} ${name}`, ok, detail },
    beside = cpu.find((check) => check.name === name)?.step;
  if (!step || !beside || backend === "cpu") return line;
  const agrees = Math.abs(step.loss / beside.loss - 1) <= LOSS_TOLERANCE;
  const time = `${detail}, against ${(1000 * beside.seconds).toFixed(0)} ms on cpu`;
  const loss = agrees ? "the same loss" : `a loss of ${step.loss}, where cpu has ${beside.loss}`;
  return { ...line, ok: agrees, detail: `${time}; ${loss}` };
}

/** Checks `backends` one after another, so that none slows the next, for at most `seconds` each. */
export async function checkBackends(backends: readonly string[], seconds: number): Promise<Finding[]> {
  const checked = new Map<string, Check[]>();
  for (const backend of backends) {
    console.error(`Checking ${backend}…`);
    const script = import.meta.resolve("./doctor_checks.ts");
    const { answers, late, crash } = await runIsolated<Check>(script, [backend], seconds);
    const detail = late
      ? `not finished in ${seconds} s; allow longer with --timeout`
      : `it crashed (${crash})`;
    checked.set(backend, [...answers, ...late || crash ? [{ name: "other checks", ok: false, detail }] : []]);
  }
  const cpu = checked.get("cpu") ?? [];
  return [...checked].flatMap(([backend, checks]) => checks.map((check) => findingOf(backend, check, cpu)));
}
