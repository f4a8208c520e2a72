/** Starts one backend in a process of its own. */
import type { Device } from "../gpu/device.ts";
import { answer, problemOf, runIsolated } from "../gpu/isolated.ts";

/** One line of the doctor's report. */
export interface Finding {
  name: string;
  ok: boolean;
  detail: string;
}

/** A backend that started and passed its known-answer check, or why it did not. */
export type Probe = { device: Device; problem?: undefined } | { device?: undefined; problem: string };

/** Tries `useBackend(name)` and waits at most `seconds` for it. */
export async function probeBackend(name: string, seconds: number): Promise<Probe> {
  const { answers, late, crash } = await runIsolated<Probe>(import.meta.url, [name], seconds);
  return answers[0] ?? {
    problem: late
      ? `it did not start within ${seconds} s; allow longer with --timeout`
      : `it crashed (${crash}); reinstall its driver or library, or name another backend`,
  };
}

if (import.meta.main) {
  const { useBackend } = await import("../gpu/backend.ts");
  answer(
    await useBackend(Deno.args[0]).then((device) => ({ device }), (error) => ({ problem: problemOf(error) })),
  );
  Deno.exit(0);
}
