import type { Heap } from "./heap.ts";
import {
  type Board,
  FAILED,
  JOB_NAMES,
  type JobName,
  type Kernels,
  MOST_PARAMETERS,
  Runner,
  UNCLAIMED,
  UNFINISHED,
  waitWhile,
  WORKERS_READY,
} from "./jobs.ts";
import { startWorker } from "./worker.ts";

/** Each thread's own memory: the product's packed blocks, then attention's probabilities. */
export const SCRATCH_FLOATS: number = 2 ** 20;
/** What is left of it for attention. */
export const ATTENTION_FLOATS: number = SCRATCH_FLOATS - 2 ** 18;

/**
 * Runs a kernel on all threads and returns when it is done. The calling thread works too, so nothing waits for
 * a worker to start. Tasks are fixed by the work's size, so the result does not depend on who does which.
 */
export class Pool {
  readonly #board: Board = {
    counters: new Int32Array(new SharedArrayBuffer(256)),
    job: new Float64Array(new SharedArrayBuffer(8 * (MOST_PARAMETERS + 3))),
  };
  readonly #runner: Runner;
  #startWorkers?: () => void;
  /** Why a worker could not start, if one could not. The others do its share. */
  failure?: string;

  constructor(kernels: Kernels, heap: Heap, readonly threads: number, readonly blasPath?: string) {
    const [own, ...others] = Array.from({ length: threads }, () => ({
      kernels,
      board: this.#board,
      scratch: heap.addressOf(heap.floats(SCRATCH_FLOATS)),
      blasPath,
    }));
    this.#runner = new Runner(own);
    this.#startWorkers = () => {
      this.#startWorkers = undefined;
      for (const setup of others) {
        startWorker(setup).on("error", (error: Error) => this.failure = error.message).unref();
      }
    };
  }

  /** Workers that have started. They start with the first job worth sharing. */
  get workersReady(): number {
    return Atomics.load(this.#board.counters, WORKERS_READY);
  }

  /** Runs a kernel that is not shared among threads. */
  call(name: JobName, ...parameters: number[]): void {
    this.run(name, 1, 1, ...parameters);
  }

  /** Runs items [0, count) in tasks of `grain` items. */
  run(name: JobName, count: number, grain: number, ...parameters: number[]): void {
    if (count === 0) return;
    const runner = this.#runner;
    if (count <= grain || this.threads === 1) {
      runner.parameters.set(parameters);
      return runner.jobs[name](0, count, runner.setup.scratch, runner.parameters);
    }
    this.#startWorkers?.();
    const { counters, job } = this.#board, tasks = Math.ceil(count / grain);
    job.set(parameters);
    job.set([JOB_NAMES.indexOf(name), count, grain], MOST_PARAMETERS);
    Atomics.store(counters, UNFINISHED, tasks);
    Atomics.store(counters, UNCLAIMED, tasks);
    Atomics.notify(counters, UNCLAIMED, tasks - 1);
    runner.drain();
    for (let left; (left = Atomics.load(counters, UNFINISHED)) > 0;) waitWhile(counters, UNFINISHED, left);
    if (Atomics.exchange(counters, FAILED, 0)) throw new Error(`The cpu kernel "${name}" failed`);
  }
}
