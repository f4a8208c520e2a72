import { taskHint } from "../../base/task_hint.ts";
import { join } from "node:path";
import { tf } from "../tf.ts";
import { TENSORFLOW } from "./execute.ts";
import { startFusion, whyNotCompiled } from "./fusion.ts";
import { Graph } from "./graph.ts";
import { ADDON } from "./installation.ts";
import { registerKernels } from "./kernels.ts";
import { Operands } from "./operands.ts";
import { loadPackage, type NodeBackend } from "./package.ts";
import { keepStored } from "./stored.ts";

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

/** The backend's `Device.warning`. */
export function warning(): string | undefined {
  const fault = whyNotCompiled();
  return fault &&
    `XLA could not compile for this device (${fault}), so noise and updates take many more launches. ` +
      `Run ${taskHint("install:cuda --force")}, or try the webgpu backend.`;
}

/** XLA logs through Abseil, which does not read `TF_CPP_MIN_LOG_LEVEL`. This is its `SetMinLogLevel`. */
function quieten(folder: string): void {
  const name = "_ZN4absl12lts_2025012714SetMinLogLevelENS0_18LogSeverityAtLeastE";
  const { symbols } = Deno.dlopen(join(folder, ADDON), {
    setLevel: { name, parameters: ["i32"], result: "void", optional: true },
  });
  symbols.setLevel?.(Number(Deno.env.get("TF_CPP_MIN_LOG_LEVEL")) || 0);
}

/** Loads the build in `folder` and registers it with TensorFlow.js. */
export function registerCuda(folder: string): NodeBackend {
  for (const [name, value] of Object.entries(DEFAULTS)) if (!Deno.env.has(name)) Deno.env.set(name, value);
  const backend = loadPackage(folder);
  quieten(folder);
  const operands = new Operands(backend);
  startFusion(operands, new Graph(folder));
  keepStored(operands);
  registerKernels();
  tf.registerBackend(TENSORFLOW, () => backend, 0); // the lowest priority: it is used only when chosen
  return backend;
}
