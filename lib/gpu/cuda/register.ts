import { tf } from "../tf.ts";
import { shareReshapedTensors, TENSORFLOW } from "./execute.ts";
import { registerKernels } from "./kernels.ts";
import { loadPackage, type NodeBackend } from "./package.ts";

export { TENSORFLOW };

/** What TensorFlow and CUDA read from the environment as they start. The user's own settings win. */
const DEFAULTS: Record<string, string> = {
  TF_CPP_MIN_LOG_LEVEL: "3",
  // Otherwise it reserves nearly all of the GPU's memory, and a second notebook finds none.
  TF_FORCE_GPU_ALLOW_GROWTH: "true",
  // TensorFloat-32 keeps 10 bits of each factor: too few for the difference of two nearby losses.
  NVIDIA_TF32_OVERRIDE: "0",
  // The addon stores tensors on the last GPU that it sees, and computes on the first.
  CUDA_VISIBLE_DEVICES: "0",
};

/** Loads the build in `folder` and registers it with TensorFlow.js. */
export function registerCuda(folder: string): NodeBackend {
  for (const [name, value] of Object.entries(DEFAULTS)) if (!Deno.env.has(name)) Deno.env.set(name, value);
  const backend = loadPackage(folder);
  shareReshapedTensors(backend);
  registerKernels();
  tf.registerBackend(TENSORFLOW, () => backend, 0); // the lowest priority: it is used only when chosen
  return backend;
}
