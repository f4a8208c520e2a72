/** Starts one backend in a process of its own, so that a driver that crashes or hangs takes only that down. */
import { fileURLToPath } from "node:url";
import type { Device } from "../gpu/device.ts";

/** A backend that started and passed its known-answer check, or why it did not. */
export type Probe = { device: Device; problem?: undefined } | { device?: undefined; problem: string };

/** Marks the answer among whatever a driver prints. */
const MARK = "tunebook-probe:";

/** Tries `useBackend(name)` and waits at most `seconds` for it. */
export async function probeBackend(name: string, seconds: number): Promise<Probe> {
  const config = fileURLToPath(new URL("../../deno.json", import.meta.url));
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", "--quiet", "--config", config, import.meta.url, name],
    env: { NO_COLOR: "1" },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  let late = false;
  const timer = setTimeout(() => {
    late = true;
    child.kill("SIGKILL");
  }, seconds * 1000);
  const { code, signal, stdout, stderr } = await child.output().finally(() => clearTimeout(timer));

  const lines = (bytes: Uint8Array): string[] => new TextDecoder().decode(bytes).trim().split("\n");
  const answer = lines(stdout).find((line) => line.startsWith(MARK));
  if (answer) return JSON.parse(answer.slice(MARK.length));
  if (late) return { problem: `it did not start within ${seconds} s; allow longer with --timeout` };
  const said = lines(stderr).find((line) => /error|panic|fatal/i.test(line)) ?? lines(stderr).at(-1);
  const how = [signal ?? `exit status ${code}`, said].filter(Boolean).join(": ");
  return { problem: `it crashed (${how}); reinstall its driver or library, or name another backend` };
}

if (import.meta.main) {
  const { useBackend } = await import("../gpu/backend.ts");
  const probe: Probe = await useBackend(Deno.args[0]).then(
    (device) => ({ device }),
    (error) => ({ problem: error.message.replace(/^Cannot \w+ the \w+ backend: /, "") }),
  );
  console.log(`\n${MARK}${JSON.stringify(probe)}`);
  Deno.exit(0);
}
