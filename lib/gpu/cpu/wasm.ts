/** The compiled kernels and the memory they work in. Worker threads load this file too. */

export const KERNELS_URL: URL = new URL("kernels.wasm", import.meta.url);
export const PAGE_BYTES = 65536;
/** 32-bit WebAssembly addresses 4 GiB. */
export const MAX_PAGES = 65536;

/** The kernels that take (from, to, scratch, …) and so can be shared among threads. */
export const SHARED_KERNELS = [
  "adam",
  "addNoise",
  "addScaled",
  "attention",
  "binary",
  "crossEntropy",
  "crossEntropyGradient",
  "flipSigns",
  "flooredStep",
  "diagonalProduct",
  "gelu",
  "geluTanh",
  "normalize",
  "normalizeGradient",
  "packSigns",
  "relu",
  "rotate",
  "silu",
  "sumAxis",
] as const;

type KernelName = typeof SHARED_KERNELS[number] | "addRows" | "copyStrided" | "dot" | "product";

/** The exports of assembly/index.ts. Arrays are passed as byte addresses, and 0 means none. */
export type WasmKernels = Record<KernelName, (...parameters: number[]) => number>;

export function instantiate(module: WebAssembly.Module, memory: WebAssembly.Memory): WasmKernels {
  return new WebAssembly.Instance(module, { env: { memory } }).exports as unknown as WasmKernels;
}
