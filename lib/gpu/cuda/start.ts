import { TunebookError } from "../../base/errors.ts";
import { taskHint } from "../../base/task_hint.ts";
import type { Device, Starter } from "../device.ts";
import {
  type Build,
  folderOf,
  installedBuild,
  TENSORFLOW_VERSION,
  unsupportedSystem,
} from "./installation.ts";

const INSTALL = `run ${taskHint("install:cuda")}`;
const CPU_BUILD = `its CPU-only build is installed; ${INSTALL}`;
const NO_DRIVER = "no NVIDIA driver was found; install one that supports CUDA 12";
const NO_DEVICE = "TensorFlow found no GPU; check `nvidia-smi`, or set TF_CPP_MIN_LOG_LEVEL=0 to see why";

let started: Promise<Device> | undefined;

/** What CUDA says when TensorFlow has no code that a GPU can run. */
const NO_CODE =
  /CUDA_ERROR_(INVALID_PTX|UNSUPPORTED_PTX_VERSION|NO_BINARY_FOR_GPU|INVALID_HANDLE)|no kernel image/;

/** TensorFlow's own library. Where no GPU can be had, that is found out before the library is loaded. */
export const CUDA: Required<Starter> = {
  async start(): Promise<Device> {
    if (started) return await started;
    const build = installedBuild();
    if (!build) throw refusal(unsupportedSystem() ?? `it is not installed; ${INSTALL}`);
    return await (started = start(build, build === "cpu" ? CPU_BUILD : hasDriver() ? NO_DEVICE : NO_DRIVER));
  },

  async findGpu(): Promise<string | undefined> {
    if (installedBuild() !== "gpu" || !hasDriver()) return undefined;
    // WSL has neither.
    const driver = await Deno.readTextFile("/proc/driver/nvidia/version").catch(() => "");
    const cards = await Array.fromAsync(Deno.readDir("/proc/driver/nvidia/gpus"), ({ name }) => name).catch(
      () => [],
    );
    return JSON.stringify([
      folderOf("gpu"),
      driver,
      cards.sort(),
      Deno.env.get("CUDA_VISIBLE_DEVICES") ?? "0",
    ]);
  },

  explain(message: string): string | undefined {
    const [fault] = NO_CODE.exec(message) ?? [];
    return fault &&
      `TensorFlow ${TENSORFLOW_VERSION} has no code that this GPU can run (${fault}), as is reported ` +
        "for the RTX 50 series; use the webgpu backend";
  },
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
    const { registerCuda, TENSORFLOW, warning } = await import("./register.ts");
    const gpu = registerCuda(folderOf(build)).isUsingGpuDevice;
    const place = gpu ? "an NVIDIA GPU" : `the CPU (${whyNoGpu})`;
    const description = `TensorFlow ${TENSORFLOW_VERSION} on ${place}`;
    return {
      name: "cuda",
      registeredAs: TENSORFLOW,
      gpu,
      description,
      get warning(): string | undefined {
        return warning();
      },
    };
  } catch (cause) {
    started = undefined;
    const [problem] = (cause as Error).message.split("\n");
    const fix = `run ${taskHint(`install:cuda --force${build === "cpu" ? " --cpu" : ""}`)}`;
    throw refusal(`it does not load (${problem}); ${fix}`, cause);
  }
}
