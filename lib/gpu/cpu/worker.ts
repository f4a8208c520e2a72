/** A worker thread: takes tasks from the board for as long as the process lives. */
import { Worker, workerData } from "node:worker_threads";
import { Runner, UNCLAIMED, waitWhile, WORKERS_READY, type WorkerSetup } from "./jobs.ts";

/**
 * Starts a thread on this very module, whatever it is called in a package. Node's workers, unlike web workers,
 * can be told not to keep the process alive; they take no http address, but a data URL may import one.
 */
export function startWorker(setup: WorkerSetup): Worker {
  const { url } = import.meta, importing = `import ${JSON.stringify(url)};`;
  const entry = url.startsWith("file:") ? url : `data:text/javascript,${encodeURIComponent(importing)}`;
  return new Worker(new URL(entry), { workerData: { tunebookWorker: setup } });
}

function work(setup: WorkerSetup): never {
  const runner = new Runner(setup);
  Atomics.add(setup.board.counters, WORKERS_READY, 1);
  while (true) {
    waitWhile(setup.board.counters, UNCLAIMED, 0);
    runner.drain();
  }
}

if (workerData?.tunebookWorker) work(workerData.tunebookWorker);
