import type { Blas } from "./blas.ts";
import type { Heap } from "./heap.ts";
import {
  type Board,
  FAILED,
  JOB_NAMES,
  type JobName,
  Runner,
  UNCLAIMED,
  UNFINISHED,
  waitWhile,
  WORKERS_READY,
} from "./jobs.ts";
import type { WasmKernels } from "./wasm.ts";
import { startWorker } from "./worker.ts";

/** Each thread's own memory: the product's packed blocks, then attention's probabilities. */
const SCRATCH_FLOATS = 2 ** 20;
/** What is left of it for attention. */
export const ATTENTION_FLOATS: number = SCRATCH_FLOATS - 2 ** 17;

/**
 * Runs a kernel on all threads and returns when it is done. The calling thread works too, so nothing waits for
 * a worker to start. Tasks are fixed by the work's size, so the result does not depend on who does which.
 */
export class Pool {
  readonly #board: Board = {
    counters: new Int32Array(new SharedArrayBuffer(256)),
    job: new Float64Array(new SharedArrayBuffer(256)),
  };
  readonly #runner: Runner;
  #startWorkers?: () => void;
  /** Why a worker could not start, if one could not. The others do its share. */
  failure?: string;

  constructor(module: WebAssembly.Module, heap: Heap, readonly threads: number, readonly blas?: Blas) {
    const [own, ...others] = Array.from({ length: threads }, () => ({
      module,
      memory: heap.memory,
      board: this.#board,
      scratch: heap.floats(SCRATCH_FLOATS).byteOffset,
      blasPath: blas?.path,
    }));
    this.#runner = new Runner(own, blas);
    this.#startWorkers = () => {
      this.#startWorkers = undefined;
      for (const setup of others) {
        startWorker(setup).on("error", (error: Error) => this.failure = error.message).unref();
      }
    };
  }

  /** The kernels, for work too small to share. */
  get wasm(): WasmKernels {
    return this.#runner.wasm;
  }

  /** Workers that have started. They start with the first job worth sharing. */
  get workersReady(): number {
    return Atomics.load(this.#board.counters, WORKERS_READY);
  }

  /** Runs items [0, count) in tasks of `grain` items. */
  run(name: JobName, count: number, grain: number, ...parameters: number[]): void {
    if (count === 0) return;
    if (count <= grain || this.threads === 1) {
      return this.#runner.jobs[name](0, count, this.#runner.setup.scratch, ...parameters);
    }
    this.#startWorkers?.();
    const { counters, job } = this.#board, tasks = Math.ceil(count / grain);
    job.set([JOB_NAMES.indexOf(name), count, grain, parameters.length, ...parameters]);
    Atomics.store(counters, UNFINISHED, tasks);
    Atomics.store(counters, UNCLAIMED, tasks);
    Atomics.notify(counters, UNCLAIMED, tasks - 1);
    this.#runner.drain();
    for (let left; (left = Atomics.load(counters, UNFINISHED)) > 0;) waitWhile(counters, UNFINISHED, left);
    if (Atomics.exchange(counters, FAILED, 0)) throw new Error(`The cpu kernel "${name}" failed`);
  }
}
