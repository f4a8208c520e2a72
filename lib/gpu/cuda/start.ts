import { TunebookError } from "../../base/errors.ts";
import type { Device, StartBackend } from "../device.ts";
import {
  type Build,
  folderOf,
  installedBuild,
  TENSORFLOW_VERSION,
  unsupportedSystem,
} from "./installation.ts";

const INSTALL = "run `deno task install:cuda`";
const CPU_BUILD = `its CPU-only build is installed; ${INSTALL}`;
const NO_DRIVER = "no NVIDIA driver was found; install one that supports CUDA 12";
const NO_DEVICE = "TensorFlow found no GPU; check `nvidia-smi`, or set TF_CPP_MIN_LOG_LEVEL=0 to see why";

let started: Promise<Device> | undefined;

/** Starts TensorFlow's own library. Where no GPU can be had, that is found out before the library is loaded. */
export const startCuda: StartBackend = async ({ needsGpu }): Promise<Device> => {
  const build = installedBuild();
  if (!build) throw refusal(unsupportedSystem() ?? `it is not installed; ${INSTALL}`);
  const obstacle = build === "cpu" ? CPU_BUILD : hasDriver() ? undefined : NO_DRIVER;
  if (needsGpu && obstacle) throw refusal(obstacle);

  const device = await (started ??= start(build, obstacle ?? NO_DEVICE));
  if (needsGpu && !device.gpu) throw refusal(NO_DEVICE);
  return device;
};

function refusal(reason: string, cause?: unknown): TunebookError {
  return new TunebookError(`Cannot use the cuda backend: ${reason}`, { cause });
}

function hasDriver(): boolean {
  try {
    Deno.dlopen("libcuda.so.1", {}).close();
    return true;
  } catch {
    return false;
  }
}

async function start(build: Build, whyNoGpu: string): Promise<Device> {
  try {
    const { registerCuda, TENSORFLOW } = await import("./register.ts");
    const gpu = registerCuda(folderOf(build)).isUsingGpuDevice;
    const place = gpu ? "an NVIDIA GPU" : `the CPU (${whyNoGpu})`;
    const description = `TensorFlow ${TENSORFLOW_VERSION} on ${place}`;
    return { name: "cuda", registeredAs: TENSORFLOW, gpu, description };
  } catch (cause) {
    started = undefined;
    const [problem] = (cause as Error).message.split("\n");
    const fix = `run \`deno task install:cuda --force${build === "cpu" ? " --cpu" : ""}\``;
    throw refusal(`it does not load (${problem}); ${fix}`, cause);
  }
}
