import { TunebookError } from "../../base/errors.ts";
import type { Device, Starter } from "../device.ts";
import { tf } from "../tf.ts";
import { findAdapter, isSoftware, mayHaveGpu } from "./adapter.ts";

const DRIVERS = Deno.build.os === "linux"
  ? "install your GPU's Vulkan driver (Debian: apt install mesa-vulkan-drivers libvulkan1)"
  : "update your graphics driver";

let started: Promise<Device> | undefined;

function refusal(reason: string, fix: string, cause?: unknown): TunebookError {
  return new TunebookError(`Cannot use the webgpu backend: ${reason}; ${fix}, or choose the cpu backend`, {
    cause,
  });
}

/** The backend on Deno's own WebGPU. Nothing heavy is loaded until an adapter is found. */
export const WEBGPU: Starter = {
  async start(): Promise<Device> {
    if (!started) {
      if (!navigator.gpu) throw refusal("this runtime has no WebGPU", "upgrade Deno");
      const adapter = await findAdapter();
      if (!adapter) throw refusal("WebGPU found no adapter", DRIVERS);
      started ??= start(adapter).catch((cause) => {
        started = undefined;
        throw refusal(String(cause.message).split("\n")[0], DRIVERS, cause);
      });
    }
    return await started;
  },

  async findGpu(): Promise<string | undefined> {
    const info = mayHaveGpu() ? (await findAdapter())?.info : undefined;
    return info && !isSoftware(info) ? `${info.vendor} ${info.device} ${info.description}` : undefined;
  },
};

async function start(adapter: GPUAdapter): Promise<Device> {
  const { info, limits } = adapter, gpu = !isSoftware(info);
  // The defaults are the least that any adapter offers. The stock kernels size their workgroups by the last three.
  const raised = [
    "maxBufferSize",
    "maxStorageBuffersPerShaderStage",
    "maxStorageBufferBindingSize",
    "maxComputeWorkgroupStorageSize",
    "maxComputeWorkgroupSizeX",
    "maxComputeInvocationsPerWorkgroup",
  ] as const;
  const device = await adapter.requestDevice({
    requiredLimits: Object.fromEntries(raised.map((name) => [name, limits[name]!])),
  });

  const hadStock = Boolean(tf.findBackendFactory("webgpu"));
  const { WGSL, WgslBackend } = await import("./backend.ts");
  // Importing the package registers a starter that fails under Deno and outranks every other backend.
  if (!hadStock) tf.removeBackend("webgpu");
  const backend = new WgslBackend(device, info);
  tf.registerBackend(WGSL, () => backend, 0);
  tf.copyRegisteredKernels("webgpu", WGSL);
  (await import("./kernels/index.ts")).registerKernels();
  return {
    name: "webgpu",
    registeredAs: WGSL,
    gpu,
    description: `WebGPU on ${info.description || "an unnamed adapter"}${gpu ? "" : ", in software"}`,
  };
}
