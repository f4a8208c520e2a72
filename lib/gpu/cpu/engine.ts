/** Chooses the kernels, memory and threads of the cpu backend, from the processor and the environment. */
import { availableParallelism } from "node:os";
import { TunebookError, unknownName } from "../../base/errors.ts";
import { env } from "../../base/paths.ts";
import { nativeArena, wasmArena } from "./arena.ts";
import { findBlas, openBlas } from "./blas.ts";
import { Heap } from "./heap.ts";
import type { Engine } from "./multiply.ts";
import { availableSets, INSTRUCTION_SETS, libraryPath } from "./native/library.ts";
import { Pool } from "./pool.ts";
import { checkEngine } from "./self_check.ts";
import { KERNELS_URL } from "./wasm.ts";

/** An engine, and why it is not the fastest that the processor could run, if it is not. */
export type StartedEngine = Engine & { warning?: string };

function threadCount(): number {
  const setting = env("TUNEBOOK_THREADS");
  if (!setting) return availableParallelism();
  if (/^[1-9]\d{0,2}$/.test(setting)) return Number(setting);
  throw new TunebookError(
    `Cannot use TUNEBOOK_THREADS=${JSON.stringify(setting)}: give a whole number from 1 to 999`,
  );
}

function memoryLimit(): number | undefined {
  const setting = env("TUNEBOOK_MEMORY");
  if (!setting) return undefined;
  const [, amount, prefix, binary] = setting.match(/^(\d+(?:\.\d+)?) ?([MG])(i)?B$/i) ?? [];
  const bytes = Number(amount) * (binary ? 1024 : 1000) ** (prefix?.toUpperCase() === "G" ? 3 : 2);
  if (bytes >= 64e6 && bytes <= 2 ** 44) return Math.floor(bytes);
  throw new TunebookError(
    `Cannot use TUNEBOOK_MEMORY=${
      JSON.stringify(setting)
    }: give a size of at least 64MB, such as 8GB or 512MiB`,
  );
}

/** The library that `TUNEBOOK_BLAS` names. Unless it is set, the system's is taken only where it `helps`. */
function blasPath(helps: boolean): string | undefined {
  const setting = env("TUNEBOOK_BLAS");
  if (!setting) return helps ? findBlas()?.path : undefined;
  if (setting === "off") return undefined;
  try {
    return openBlas(setting).path;
  } catch (cause) {
    const fix = `set TUNEBOOK_BLAS to the path of a library with cblas_sgemm, or to "off"`;
    throw new TunebookError(`Cannot open the BLAS ${JSON.stringify(setting)}: ${fix}`, { cause });
  }
}

/** The fastest set that gives right answers, or the one that is `wanted`. `faults` is told of each that does not. */
function nativeEngine(
  wanted: string | undefined,
  faults: string[],
  check: typeof checkEngine,
): Engine | undefined {
  // Apple's library reaches matrix units that NEON does not.
  const [threads, limit, blas] = [threadCount(), memoryLimit(), blasPath(Deno.build.os === "darwin")];
  try {
    if (Deno.permissions.querySync({ name: "ffi" }).state !== "granted") {
      throw new Error("they need --allow-ffi");
    }
    const path = libraryPath(), sets = availableSets(path).filter(({ name }) => !wanted || name === wanted);
    if (sets.length === 0) throw new Error(`this processor has no ${wanted ?? "AVX2"}`);
    const heap = new Heap(nativeArena(limit));
    for (const set of sets) {
      const kernels = { path, set };
      try {
        check({ heap, set, pool: new Pool(kernels, heap, 1) });
        return { heap, set, pool: new Pool(kernels, heap, threads, blas) };
      } catch (error) {
        faults.push(`the kernels for ${set.title} failed their check (${(error as Error).message})`);
      }
    }
  } catch (error) {
    faults.push(`the native kernels cannot be used (${(error as Error).message})`);
  }
}

/** Starts the native kernels, or else WebAssembly. Kernels that `TUNEBOOK_KERNELS` names must start. */
export async function startEngine(check: typeof checkEngine = checkEngine): Promise<StartedEngine> {
  const wanted = env("TUNEBOOK_KERNELS"), names = [...INSTRUCTION_SETS.map(({ name }) => name), "wasm"];
  if (wanted && !names.includes(wanted)) throw unknownName("TUNEBOOK_KERNELS", wanted, names);
  const faults: string[] = [], native = wanted === "wasm" ? undefined : nativeEngine(wanted, faults, check);
  if (wanted && faults.length > 0) {
    throw new TunebookError(`Cannot use TUNEBOOK_KERNELS=${wanted}: ${faults[0]}; unset it`);
  }
  const instead = native
    ? `the kernels for ${native.set!.title}`
    : "WebAssembly, which is slower and holds at most 4 GiB";
  const warning = faults.length > 0 ? `The cpu backend uses ${instead}: ${faults.join(", and ")}` : undefined;
  if (native) return { ...native, warning };
  const arena = wasmArena(memoryLimit()), heap = new Heap(arena);
  const module = await WebAssembly.compile(await (await fetch(KERNELS_URL)).arrayBuffer());
  return {
    heap,
    pool: new Pool({ module, memory: arena.memory }, heap, threadCount(), blasPath(true)),
    warning,
  };
}
