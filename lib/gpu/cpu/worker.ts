/** A worker thread: takes tasks from the board for as long as the process lives. */
import { workerData } from "node:worker_threads";
import { openBlas } from "./blas.ts";
import { Runner, UNCLAIMED, waitWhile, WORKERS_READY, type WorkerSetup } from "./jobs.ts";

const setup: WorkerSetup = workerData;
const runner = new Runner(setup, setup.blasPath ? openBlas(setup.blasPath) : undefined);
Atomics.add(setup.board.counters, WORKERS_READY, 1);
while (true) {
  waitWhile(setup.board.counters, UNCLAIMED, 0);
  runner.drain();
}
