/** The WebAssembly kernels and the memory they work in. Worker threads load this file too. */
import type { Job } from "./native/library.ts";

export const KERNELS_URL: URL = new URL("kernels.wasm", import.meta.url);
export const PAGE_BYTES = 65536;
/** 32-bit WebAssembly addresses 4 GiB. */
export const MAX_PAGES = 65536;

/** The exports of assembly/index.ts as jobs. They take the native kernels' parameters, one by one. */
export function instantiate(module: WebAssembly.Module, memory: WebAssembly.Memory): Record<string, Job> {
  const { exports } = new WebAssembly.Instance(module, { env: { memory } });
  return Object.fromEntries(
    Object.entries(exports as Record<string, (...parameters: number[]) => void>).map((
      [name, kernel],
    ): [string, Job] => [
      name,
      (from, to, scratch, parameters) => kernel(from, to, scratch, ...parameters),
    ]),
  );
}
