/** The work that threads share, and how each claims its part. Worker threads load this file too. */
import { blasProducts, openBlas } from "./blas.ts";
import { type InstructionSet, type Job, openKernels } from "./native/library.ts";
import { addressOfBuffer, enlargeSignalStack } from "./native/system.ts";
import { instantiate } from "./wasm.ts";

/** Every kernel. The last three are not in WebAssembly, which keeps no stored formats and has no bfloat16. */
// deno-fmt-ignore
export const JOB_NAMES = [
  "adam", "addNoise", "addRows", "addScaled", "attention", "binary", "chunkSoftmax", "copyStrided",
  "crossEntropy", "crossEntropyGradient", "diagonalProduct", "dotProduct", "flipSigns", "flooredStep",
  "gelu", "geluTanh", "normalize", "normalizeGradient", "packSigns", "products", "relu", "rotate", "silu",
  "sumAxis", "blasProducts", "widen", "widenRows", "bfloatProducts",
] as const;
export type JobName = typeof JOB_NAMES[number];

/** Slots of `Board.counters`, a cache line apart. */
export const UNCLAIMED = 0, UNFINISHED = 16, FAILED = 32, WORKERS_READY = 48;

/** No job has more parameters. */
export const MOST_PARAMETERS = 32;

/** The one job in progress, in memory that all threads see. */
export interface Board {
  counters: Int32Array;
  /** The job's parameters, then its index, its item count and the items in a task. */
  job: Float64Array;
}

/** Where a thread finds the kernels. */
export type Kernels = { module: WebAssembly.Module; memory: WebAssembly.Memory } | {
  path: string;
  set: InstructionSet;
};

/** What a thread is given. */
export interface WorkerSetup {
  kernels: Kernels;
  board: Board;
  scratch: number;
  blasPath?: string;
}

/** One thread's view of the kernels. */
export class Runner {
  readonly jobs: Record<JobName, Job>;
  readonly parameters: Float64Array<ArrayBuffer> = new Float64Array(MOST_PARAMETERS + 3);

  constructor(readonly setup: WorkerSetup) {
    const { kernels, blasPath } = setup, isNative = "path" in kernels;
    const own = isNative
      ? openKernels(kernels.path, kernels.set.unit, JOB_NAMES)
      : instantiate(kernels.module, kernels.memory);
    this.jobs = { ...own } as Record<JobName, Job>;
    if (isNative && kernels.set.bfloat === "tiles") enlargeSignalStack();
    if (!blasPath) return;
    const origin = isNative ? 0n : addressOfBuffer(kernels.memory.buffer);
    this.jobs.blasProducts = blasProducts(openBlas(blasPath), Number(origin), this.jobs);
  }

  /** Does tasks until none is left. The job is read after the claim, when it can no longer be replaced. */
  drain(): void {
    const { board: { counters, job }, scratch } = this.setup, { parameters } = this;
    for (let left; (left = Atomics.load(counters, UNCLAIMED)) > 0;) {
      if (Atomics.compareExchange(counters, UNCLAIMED, left, left - 1) !== left) continue;
      parameters.set(job);
      const count = job[MOST_PARAMETERS + 1], grain = job[MOST_PARAMETERS + 2];
      const from = (Math.ceil(count / grain) - left) * grain;
      try {
        this.jobs[JOB_NAMES[job[MOST_PARAMETERS]]](from, Math.min(from + grain, count), scratch, parameters);
      } catch {
        Atomics.store(counters, FAILED, 1);
      }
      if (Atomics.sub(counters, UNFINISHED, 1) === 1) Atomics.notify(counters, UNFINISHED);
    }
  }
}

/** Waits while a counter equals `value`: briefly awake, as the next kernel is usually microseconds away. */
export function waitWhile(counters: Int32Array, slot: number, value: number): void {
  for (let spin = 0; spin < 60_000; spin++) if (Atomics.load(counters, slot) !== value) return;
  Atomics.wait(counters, slot, value);
}
