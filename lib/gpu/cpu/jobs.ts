/** The work that threads share, and how each claims its part. Worker threads load this file too. */
import { type Blas, PLAIN, ROW_MAJOR, TRANSPOSED } from "./blas.ts";
import { instantiate, SHARED_KERNELS, type WasmKernels } from "./wasm.ts";

export const JOB_NAMES = [...SHARED_KERNELS, "products"] as const;
export type JobName = typeof JOB_NAMES[number];
type Job = (from: number, to: number, scratch: number, ...parameters: number[]) => void;

/** Slots of `Board.counters`, a cache line apart. */
export const UNCLAIMED = 0, UNFINISHED = 16, FAILED = 32, WORKERS_READY = 48;

/** The one job in progress, in memory that all threads see. */
export interface Board {
  counters: Int32Array;
  /** The job's index, its item count, the items in a task, the number of parameters, then those. */
  job: Float64Array;
}

/** What a worker thread is given. */
export interface WorkerSetup {
  module: WebAssembly.Module;
  memory: WebAssembly.Memory;
  board: Board;
  scratch: number;
  blasPath?: string;
}

/** One thread's view of the kernels. */
export class Runner {
  readonly wasm: WasmKernels;
  readonly jobs: Record<JobName, Job>;

  constructor(readonly setup: WorkerSetup, blas?: Blas) {
    this.wasm = instantiate(setup.module, setup.memory);
    this.jobs = { ...this.wasm, products: productsJob(this.wasm, setup.memory, blas) };
  }

  /** Does tasks until none is left. The job is read after the claim, when it can no longer be replaced. */
  drain(): void {
    const { board: { counters, job }, scratch } = this.setup;
    for (let left; (left = Atomics.load(counters, UNCLAIMED)) > 0;) {
      if (Atomics.compareExchange(counters, UNCLAIMED, left, left - 1) !== left) continue;
      const [index, count, grain, length] = job;
      const from = (Math.ceil(count / grain) - left) * grain;
      try {
        this.jobs[JOB_NAMES[index]](
          from,
          Math.min(from + grain, count),
          scratch,
          ...job.subarray(4, 4 + length),
        );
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

/** A batch of strided matrix products, each cut into blocks of `rows` × `columns`. An item is one block. */
function productsJob(wasm: WasmKernels, memory: WebAssembly.Memory, blas?: Blas): Job {
  const origin = blas && Deno.UnsafePointer.value(Deno.UnsafePointer.of(new Uint8Array(memory.buffer)));
  // deno-fmt-ignore
  return (
    from, to, scratch, m, n, k, rows, columns, a, aBatch, aRow, aDepth, b, bBatch, bDepth, bColumn,
    c, cBatch, cRow, scale, keep, bias, useBlas,
  ) => {
    const across = Math.ceil(n / columns), blocks = Math.ceil(m / rows) * across;
    for (let item = from; item < to; item++) {
      const batch = Math.floor(item / blocks);
      const i = Math.floor(item % blocks / across) * rows, j = item % across * columns;
      const height = Math.min(rows, m - i), width = Math.min(columns, n - j);
      const aAt = a + 4 * (batch * aBatch + i * aRow), bAt = b + 4 * (batch * bBatch + j * bColumn);
      const cAt = c + 4 * (batch * cBatch + i * cRow + j), biasAt = bias && bias + 4 * (batch * n + j);
      if (!useBlas) {
        wasm.product(height, width, k, aAt, aRow, aDepth, bAt, bDepth, bColumn, cAt, cRow, scale, keep, biasAt, scratch);
        continue;
      }
      // A product of depth 0 only lays down the bias.
      if (biasAt) wasm.product(height, width, 0, 0, 0, 0, 0, 0, 0, cAt, cRow, 0, 0, biasAt, scratch);
      blas!.sgemm(
        ROW_MAJOR, aDepth === 1 ? PLAIN : TRANSPOSED, bColumn === 1 ? PLAIN : TRANSPOSED, height, width, k, scale,
        origin! + BigInt(aAt), aRow * aDepth, origin! + BigInt(bAt), bDepth * bColumn,
        keep || biasAt ? 1 : 0, origin! + BigInt(cAt), cRow,
      );
    }
  };
}
