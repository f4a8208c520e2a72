import { type Device, outOfMemory } from "../device.ts";
import { tf } from "../tf.ts";
import { SIMD, SimdBackend } from "./backend.ts";
import { startEngine } from "./engine.ts";
import { registerFlooredKernels } from "./kernels/floored.ts";
import { registerFourBitKernels } from "./kernels/four_bit.ts";
import { registerFusedKernels } from "./kernels/fused.ts";
import { registerLaplaceKernels } from "./kernels/laplace.ts";
import { registerProducts } from "./kernels/products.ts";
import { registerPruningKernels } from "./kernels/pruning.ts";
import { registerQuantizedKernels } from "./kernels/quantized.ts";
import { registerSparseKernels } from "./kernels/sparse.ts";
import { registerStockKernels } from "./kernels/stock.ts";
import { registerSupportKernels } from "./kernels/support.ts";

let started: Promise<Device> | undefined;

/** Starts the embedded backend. Its settings in the environment are read the first time. */
export function startCpu(): Promise<Device> {
  return started ??= start().catch((error) => {
    started = undefined;
    throw error;
  });
}

async function start(): Promise<Device> {
  const { heap, pool, set, warning } = await startEngine(), backend = new SimdBackend(heap, pool, set);
  // TensorFlow.js takes the highest priority when none is chosen; the stock backend's is 1.
  tf.registerBackend(SIMD, () => backend, 2);
  tf.copyRegisteredKernels("cpu", SIMD);
  registerStockKernels();
  registerProducts();
  registerFusedKernels();
  registerFlooredKernels();
  registerFourBitKernels();
  registerSparseKernels();
  registerQuantizedKernels();
  registerSupportKernels();
  registerLaplaceKernels();
  registerPruningKernels();
  for (const config of tf.getKernelsForBackend(SIMD)) {
    const { kernelFunc } = config;
    config.kernelFunc = (call) => backend.scoped(kernelFunc, call);
  }
  const { threads, blasPath } = pool;
  return {
    name: "cpu",
    registeredAs: SIMD,
    gpu: false,
    description: `${set ? `Native kernels for ${set.title}` : "WebAssembly SIMD"} on ${threads} ` +
      `thread${threads === 1 ? "" : "s"}, ${blasPath ? `with BLAS (${blasPath})` : "without BLAS"}`,
    warning,
    freeBytes: () => heap.freeBytes,
    checkRoom(what: string, bytes: number): void {
      if (bytes > heap.freeBytes) throw outOfMemory(what, bytes, heap.freeBytes);
    },
  };
}
