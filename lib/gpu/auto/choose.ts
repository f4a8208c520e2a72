/** The automatic choice: a GPU, but only one that a trial has shown to be right, and faster than cpu. */
import { TunebookError } from "../../base/errors.ts";
import { BACKEND_NAMES, type BackendName, type Device } from "../device.ts";
import { problemOf, runIsolated } from "../isolated.ts";
import type { Outcome } from "./remembered.ts";

/** What the choice asks of the machine. */
export interface Machine {
  /** Text that tells the hardware GPU behind a backend from others, or nothing if there is none. It is quick. */
  gpuOf(name: BackendName): Promise<string | undefined>;
  trial(name: BackendName): Promise<Outcome>;
  start(name: BackendName): Promise<Device>;
  /** Tells the user. */
  say(text: string): void;
}

/** A GPU must take at most this share of cpu's time, as timings vary. */
const MARGIN = 0.9;
const TRIAL_SECONDS = 90;
/** Raise it when the trial or a backend changes so much that earlier results no longer hold. */
const REVISION = 1;

/** {@link Machine.trial}, in a process of its own. */
export async function isolatedTrial(name: BackendName): Promise<Outcome> {
  if (Deno.permissions.querySync({ name: "run" }).state !== "granted") {
    throw new TunebookError("its trial needs --allow-run; name the backend to use it untried");
  }
  const { answers, crash } = await runIsolated<Outcome>(
    import.meta.resolve("./trial.ts"),
    [name],
    TRIAL_SECONDS,
  );
  return answers[0] ??
    { problem: crash ? `it crashed (${crash})` : `its trial took more than ${TRIAL_SECONDS} s` };
}

function judged(outcome: Outcome): { passed: boolean; why: string } {
  if ("problem" in outcome) return { passed: false, why: outcome.problem };
  if (!outcome.gpu) return { passed: false, why: `it runs ${outcome.description}` };
  const [own, cpu] = [outcome.seconds, outcome.cpuSeconds].map((seconds) =>
    `${(1000 * seconds).toFixed(1)} ms`
  );
  const passed = outcome.seconds <= MARGIN * outcome.cpuSeconds,
    times = `a trial step took ${own}, against ${cpu} on cpu`;
  return {
    passed,
    why: passed ? `its answers were right, and ${times}` : `${times}; name it for a large model`,
  };
}

/** The backend if it passes, and why or why not. */
async function consider(
  name: BackendName,
  gpu: string,
  machine: Machine,
): Promise<{ device?: Device; why: string }> {
  const { fileOf, recall, remember } = await import("./remembered.ts");
  const cpu = [
    navigator.hardwareConcurrency,
    ...["THREADS", "KERNELS", "BLAS"].map((key) => Deno.env.get(`TUNEBOOK_${key}`)),
  ];
  const identity = JSON.stringify([gpu, REVISION, Deno.version.deno, cpu]);
  let outcome = recall(name, identity);
  if (!outcome) {
    machine.say(`Trying the GPU through ${name}. The result is remembered.`);
    outcome = await machine.trial(name);
    if (!remember(name, identity, outcome)) {
      machine.say(
        `Cannot write ${
          fileOf(name)
        }, so each process will try again: set TUNEBOOK_CACHE or TUNEBOOK_BACKEND`,
      );
    }
  }
  const { passed, why } = judged(outcome);
  return { device: passed ? await machine.start(name) : undefined, why };
}

/** Starts the first GPU backend that passes, or else cpu. With no GPU it tries, reads and says nothing. */
export async function chooseAutomatically(machine: Machine): Promise<{ device: Device; reason: string }> {
  const reasons: string[] = [];
  let chosen: Device | undefined;
  for (const name of BACKEND_NAMES.filter((name) => name !== "cpu")) {
    const gpu = await machine.gpuOf(name).catch(() => undefined); // `deno task doctor` shows why
    if (gpu === undefined) continue;
    const { device, why } = await consider(name, gpu, machine)
      .catch((error) => ({ device: undefined, why: problemOf(error) }));
    reasons.push(device ? why : `${name} was passed over (${why})`);
    if ((chosen = device)) break;
  }
  const device = chosen ?? await machine.start("cpu"), reason = reasons.join("; ") || "no GPU was found";
  if (reasons.length > 0) machine.say(`Using the ${device.name} backend: ${reason}.`);
  return { device, reason };
}
