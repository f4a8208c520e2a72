/** Chooses and starts the backend. */
import { TunebookError, unknownName } from "../base/errors.ts";
import { taskHint } from "../base/task_hint.ts";
import { chooseAutomatically, isolatedTrial, type Machine } from "./auto/choose.ts";
import {
  BACKEND_NAMES,
  type BackendName,
  type Device,
  outOfMemory,
  OutOfMemoryError,
  type Starter,
} from "./device.ts";
import { checkKnownAnswers } from "./known_answers.ts";
import { tf } from "./tf.ts";
import "./memory.ts";

const STARTERS: Record<BackendName, () => Promise<Starter>> = {
  cuda: async () => (await import("./cuda/start.ts")).CUDA,
  webgpu: async () => (await import("./webgpu/start.ts")).WEBGPU,
  cpu: async () => ({ start: (await import("./cpu/start.ts")).startCpu }),
};

let listener: ((text: string) => void) | undefined;

/** Has `hear` told what "auto" tries and chooses, where there is a GPU. */
export function listenToAuto(hear: (text: string) => void): void {
  listener = hear;
}

/** The machine that this process runs on. */
export const MACHINE: Machine = {
  gpuOf: async (name) => await (await STARTERS[name]()).findGpu?.(),
  trial: isolatedTrial,
  start,
  say: (text) => listener?.(text),
};

let current: Device | undefined;
let pending: Promise<unknown> = Promise.resolve();

/**
 * Makes a backend the current one. With no name it keeps the one in use or, the first time, takes the one that
 * `TUNEBOOK_BACKEND` names, or else chooses as "auto" does: a GPU on which a short trial gives right answers and
 * beats cpu, and otherwise cpu. A named backend that cannot start is an error.
 */
export function useBackend(name?: BackendName | "auto" | (string & Record<never, never>)): Promise<Device> {
  const chosen = pending.then(async () => {
    const wanted = name ?? current?.name ?? (Deno.env.get("TUNEBOOK_BACKEND") || "auto");
    if (wanted === "auto") {
      const { device, reason } = await chooseAutomatically(MACHINE);
      return Object.assign(device, { reason });
    }
    if (!BACKEND_NAMES.includes(wanted as BackendName)) {
      throw unknownName("backend", wanted, ["auto", ...BACKEND_NAMES]);
    }
    const device = await start(wanted as BackendName);
    if (name !== undefined) delete device.reason;
    return device;
  });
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

/** Runs `work`. If it does not fit a GPU that "auto" chose, it says so, and runs it again on cpu, which stays in use. */
export async function onCpuIfTooLarge<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof OutOfMemoryError) || current?.reason === undefined || current.name === "cpu") {
      throw error;
    }
    const reason = `the model does not fit the GPU through ${current.name} (${error.message})`;
    Object.assign(await useBackend("cpu"), { reason });
    MACHINE.say(`Using the cpu backend: ${reason}.`);
    return await work();
  }
}

async function start(name: BackendName): Promise<Device> {
  if (name === current?.name && tf.getBackend() === current.registeredAs) return current;
  const starter = await STARTERS[name](), device = await starter.start();
  try {
    if (!await tf.setBackend(device.registeredAs)) throw new Error("TensorFlow.js could not initialise it");
    await checkKnownAnswers();
  } catch (cause) {
    if (current) await tf.setBackend(current.registeredAs);
    const { message } = cause as Error;
    const explained = starter.explain?.(message) ??
      `${message}; run ${taskHint("doctor")}, or choose another backend`;
    throw new TunebookError(`Cannot use the ${name} backend: ${explained}`, { cause });
  }
  return current = device;
}
