import { availableParallelism } from "node:os";
import { TunebookError } from "../../base/errors.ts";
import type { Device } from "../device.ts";
import { tf } from "../tf.ts";
import { SIMD, SimdBackend } from "./backend.ts";
import { type Blas, findBlas, openBlas } from "./blas.ts";
import { Heap, outOfMemory } from "./heap.ts";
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
import { Pool } from "./pool.ts";
import { KERNELS_URL } from "./wasm.ts";

let started: Promise<Device> | undefined;

/** Starts the embedded backend. `TUNEBOOK_THREADS` and `TUNEBOOK_BLAS` are read the first time. */
export function startCpu(): Promise<Device> {
  return started ??= start().catch((error) => {
    started = undefined;
    throw error;
  });
}

function threadCount(): number {
  const setting = Deno.env.get("TUNEBOOK_THREADS");
  if (!setting) return availableParallelism();
  if (/^[1-9]\d{0,2}$/.test(setting)) return Number(setting);
  throw new TunebookError(
    `Cannot use TUNEBOOK_THREADS=${JSON.stringify(setting)}: give a whole number from 1 to 999`,
  );
}

function chosenBlas(): Blas | undefined {
  const setting = Deno.env.get("TUNEBOOK_BLAS");
  if (!setting) return findBlas();
  if (setting === "off") return undefined;
  try {
    return openBlas(setting);
  } catch (cause) {
    const fix = `set TUNEBOOK_BLAS to the path of a library with cblas_sgemm, or to "off"`;
    throw new TunebookError(`Cannot open the BLAS ${JSON.stringify(setting)}: ${fix}`, { cause });
  }
}

async function start(): Promise<Device> {
  const threads = threadCount(), blas = chosenBlas(), heap = new Heap();
  const module = await WebAssembly.compile(await (await fetch(KERNELS_URL)).arrayBuffer());
  const backend = new SimdBackend(heap, new Pool(module, heap, threads, blas));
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
  return {
    name: "cpu",
    registeredAs: SIMD,
    gpu: false,
    description: `WebAssembly SIMD on ${threads} thread${threads === 1 ? "" : "s"}, ` +
      (blas ? `with BLAS (${blas.path})` : "without BLAS"),
    checkRoom(what: string, bytes: number): void {
      if (bytes > heap.freeBytes) throw outOfMemory(what, bytes, heap.freeBytes);
    },
  };
}
