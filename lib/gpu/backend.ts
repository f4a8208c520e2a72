/** Chooses and starts the backend. */
import { TunebookError, unknownName } from "../base/errors.ts";
import { BACKEND_NAMES, type BackendName, type Device, outOfMemory, type StartBackend } from "./device.ts";
import { checkKnownAnswers } from "./known_answers.ts";
import { tf } from "./tf.ts";
import "./memory.ts";

const STARTERS: Partial<Record<BackendName, () => Promise<StartBackend>>> = {
  cuda: async () => (await import("./cuda/start.ts")).startCuda,
  webgpu: async () => (await import("./webgpu/start.ts")).startWebGpu,
  cpu: async () => (await import("./cpu/start.ts")).startCpu,
};

let current: Device | undefined;
let pending: Promise<unknown> = Promise.resolve();

/**
 * Makes a backend the current one. With no name it keeps the one in use or, the first time, takes the one that
 * `TUNEBOOK_BACKEND` names, or else chooses as "auto" does: the first of cuda, webgpu and cpu that has real
 * hardware. A named backend that cannot start is an error.
 */
export function useBackend(name?: BackendName | "auto" | (string & Record<never, never>)): Promise<Device> {
  const chosen = pending.then(() =>
    choose(name ?? current?.name ?? (Deno.env.get("TUNEBOOK_BACKEND") || "auto"))
  );
  pending = chosen.catch(() => {});
  return chosen;
}

/** The backend in use, if one has started. */
export function currentDevice(): Device | undefined {
  return current;
}

/** Refuses work of `bytes` that the current backend cannot hold, before it starts. */
export function checkRoom(what: string, bytes: number, fix?: string): void {
  const free = current?.freeBytes?.() ?? Infinity;
  if (bytes > free) throw outOfMemory(what, bytes, free, fix);
}

async function choose(name: string): Promise<Device> {
  if (name === current?.name && tf.getBackend() === current.registeredAs) return current;
  if (name !== "auto") {
    if (!BACKEND_NAMES.includes(name as BackendName)) {
      throw unknownName("backend", name, ["auto", ...BACKEND_NAMES]);
    }
    return await start(name as BackendName, false);
  }
  for (const candidate of BACKEND_NAMES.slice(0, -1)) {
    try {
      return await start(candidate, true);
    } catch {
      // `deno task doctor` shows why it was passed over.
    }
  }
  return await start("cpu", false);
}

async function start(name: BackendName, needsGpu: boolean): Promise<Device> {
  const device = await (await STARTERS[name]!())({ needsGpu });
  try {
    if (!await tf.setBackend(device.registeredAs)) throw new Error("TensorFlow.js could not initialise it");
    await checkKnownAnswers();
  } catch (cause) {
    if (current) await tf.setBackend(current.registeredAs);
    const fix = "run `deno task doctor`, or choose another backend";
    throw new TunebookError(`Cannot use the ${name} backend: ${(cause as Error).message}; ${fix}`, { cause });
  }
  return current = device;
}
