/** The compiled C kernels, through FFI. Worker threads load this file too. */
import { fileURLToPath } from "node:url";

/** The library for each system and processor, in the folder of this file. */
export const LIBRARIES: Readonly<Record<string, string>> = {
  "linux-x86_64": "linux_x86_64.so",
  "linux-aarch64": "linux_aarch64.so",
  "darwin-x86_64": "macos_x86_64.dylib",
  "darwin-aarch64": "macos_aarch64.dylib",
  "windows-x86_64": "windows_x86_64.dll",
};

/** One way to compute. */
export interface InstructionSet {
  /** What `TUNEBOOK_KERNELS` calls it. */
  name: string;
  title: string;
  /** What its kernels' symbols start with. */
  unit: string;
  /** Its bit in the answer of `instruction_sets`. */
  bit: number;
  /** What multiplies bfloat16, if anything does. */
  bfloat?: "vectors" | "tiles";
}

/** The fastest first. */
export const INSTRUCTION_SETS: readonly InstructionSet[] = [
  { name: "amx", title: "AVX-512 and AMX", unit: "avx512", bit: 8, bfloat: "tiles" },
  { name: "avx512-bf16", title: "AVX-512 with bfloat16", unit: "avx512", bit: 4, bfloat: "vectors" },
  { name: "avx512", title: "AVX-512", unit: "avx512", bit: 2 },
  { name: "avx2", title: "AVX2", unit: "avx2", bit: 1 },
  { name: "neon", title: "NEON", unit: "neon", bit: 16 },
];

/** The path of this machine's library. If there is none, the error says why. */
export function libraryPath(): string {
  const { os, arch } = Deno.build, name = LIBRARIES[`${os}-${arch}`];
  if (!name) throw new Error(`none is built for ${os} on ${arch}`);
  const url = new URL(name, import.meta.url);
  if (url.protocol !== "file:") throw new Error("they load only from a clone or an installed package");
  return fileURLToPath(url);
}

/** The sets that this processor and system can run. */
export function availableSets(path: string): InstructionSet[] {
  const bits = Deno.dlopen(path, { instruction_sets: { parameters: [], result: "i32" } }).symbols
    .instruction_sets();
  return INSTRUCTION_SETS.filter(({ bit }) => bits & bit);
}

/** Does items [from, to) of a job, in the thread's own `scratch` memory. An array is its address, and 0 means none. */
export type Job = (from: number, to: number, scratch: number, parameters: Float64Array<ArrayBuffer>) => void;

// Addresses go as doubles, which hold them exactly and which V8 passes with no object made for each call.
const KERNEL = { parameters: ["f64", "f64", "f64", "buffer"], result: "void", optional: true } as const;

/** The kernels of one set. Those that it lacks are null. */
export function openKernels<Name extends string>(
  path: string,
  unit: string,
  names: readonly Name[],
): Record<Name, Job> {
  const wanted = Object.fromEntries(names.map((name) => [name, { ...KERNEL, name: `${unit}_${name}` }]));
  return Deno.dlopen(path, wanted).symbols as unknown as Record<Name, Job>;
}
