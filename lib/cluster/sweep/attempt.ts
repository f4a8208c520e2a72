/** One delivery of a job to a worker: claiming it, training, and recording what came of it. */
import type { JsMsg } from "@nats-io/jetstream";
import { TunebookError } from "../../base/errors.ts";
import { checkDataset } from "../../data/check_dataset.ts";
import type { Dataset } from "../../data/dataset.ts";
import { TrainingError } from "../../train/train.ts";
import { getBlob, putBlob } from "./blobs.ts";
import { MOST_ATTEMPTS } from "./grid.ts";
import { admitJob, messageOf, runJob } from "./job.ts";
import type { LeaseKeeper } from "./lease.ts";
import { type Link, pause } from "./link.ts";
import { changeState, type JobState, keyIn, readState, subjects } from "./states.ts";
import { decode, digestOf, encode } from "./wire.ts";

/** What a worker tells of its work. */
export interface WorkerEvent {
  kind: "ready" | "offline" | "online" | "started" | "done" | "failed" | "dropped";
  /** The job, in words. */
  job?: string;
  detail?: string;
}

/** What lasts from one job to the next. */
export interface Workbench {
  link: Link;
  leases: LeaseKeeper;
  name: string;
  allowedModels: readonly string[];
  signal: AbortSignal;
  tell(event: WorkerEvent): void;
  /** The jobs of a sweep share their data, so the last set is kept. */
  data?: { digest: string; set: Dataset };
}

const WATCH_MILLISECONDS = 500, RETRY_MILLISECONDS = 500, PARTING_MILLISECONDS = 3000;

/** After a restart the server hands out jobs whose workers are still at them, and may not yet have reconnected. */
async function isAlive({ link, signal }: Workbench, claim: string): Promise<boolean> {
  const ask = (): Promise<boolean> =>
    link.persist(
      signal,
      () =>
        link.connection.request(subjects.alive(claim), "", { timeout: 1000 }).then(() => true, () => false),
    );
  return await ask() || await pause(1000, signal).then(ask);
}

function take(bench: Workbench, key: string, claim: string): Promise<JobState | undefined> {
  return changeState(bench.link, key, bench.signal, async (state) => {
    if (state?.status !== "queued" && state?.status !== "running") return undefined;
    if (state.claim && (state.claim === claim || await isAlive(bench, state.claim))) return undefined;
    if (state.attempts < Math.min(state.mostAttempts, MOST_ATTEMPTS)) {
      return { ...state, status: "running", claim, worker: bench.name, attempts: state.attempts + 1 };
    }
    const error = "Its worker died or vanished on the last attempt: see whether the job runs out of memory";
    return { ...state, status: "failed", claim: undefined, error };
  });
}

async function dataFor(bench: Workbench, digest: string, signal: AbortSignal): Promise<Dataset> {
  if (bench.data?.digest !== digest) {
    const set = await getBlob(bench.link, digest, signal);
    if (!set) throw new TunebookError("The job's data is not on the server: run the sweep again");
    bench.data = { digest, set: checkDataset(set as Dataset) };
  }
  return bench.data.set;
}

/** Aborts `lost` when the job is withdrawn or passes to another worker. */
async function watchClaim(link: Link, key: string, claim: string, lost: AbortController): Promise<void> {
  while (!lost.signal.aborted) {
    await pause(WATCH_MILLISECONDS, lost.signal);
    if ((await readState(link, key, lost.signal))?.claim !== claim) lost.abort();
  }
}

/** Runs a claimed job, and returns how its state changes. */
async function train(bench: Workbench, message: JsMsg, state: JobState): Promise<Partial<JobState>> {
  const { link } = bench, key = keyIn(message.subject), lost = new AbortController();
  const signal = AbortSignal.any([bench.signal, lost.signal]);
  const watching = watchClaim(link, key, state.claim!, lost).catch(() => lost.abort());
  // An attempt that was called off is not held against the job.
  const handedBack = { status: "queued", attempts: state.attempts - 1 } as const;
  let name = key, toldAt = 0;
  try {
    const job = admitJob(decode(message.data), bench.allowedModels);
    if (!key.endsWith(`.${digestOf(message.data)}`)) {
      throw new TunebookError("The job is not the one that was submitted: run the sweep again");
    }
    const [sweep, digest] = key.split(".");
    name = `${job.method}, seed ${job.seed} (job ${digest.slice(0, 8)} of "${sweep}")`;
    bench.tell({ kind: "started", job: name });
    const run = await runJob(job, await dataFor(bench, job.data, signal), {
      signal,
      onProgress({ history }): void {
        if (performance.now() - toldAt < WATCH_MILLISECONDS) return;
        toldAt = performance.now();
        link.connection.publish(subjects.step(key), String(history.length));
      },
    });
    if (run) {
      const result = await putBlob(link, encode(run), signal);
      bench.tell({ kind: "done", job: name, detail: `held-out loss ${run.after.loss.toFixed(4)}` });
      return { status: "done", result, error: undefined };
    }
  } catch (error) {
    if (!signal.aborted) {
      bench.tell({ kind: "failed", job: name, detail: messageOf(error) });
      // A run that diverges does so on every machine; a download or a refusal may go otherwise on the next.
      const certain = error instanceof TrainingError && error.cause instanceof TunebookError;
      const last = certain || state.attempts >= Math.min(state.mostAttempts, MOST_ATTEMPTS);
      return { status: last ? "failed" : "queued", error: messageOf(error) };
    }
  } finally {
    lost.abort();
    await watching;
  }
  bench.tell({
    kind: "dropped",
    job: name,
    detail: bench.signal.aborted ? "handed back" : "no longer wanted from here",
  });
  return handedBack;
}

/** A signal that aborts a little after `signal`, which leaves a stopping worker time to hand its job back. */
function afterGrace(signal: AbortSignal): { signal: AbortSignal } & Disposable {
  const late = new AbortController(), over = new AbortController();
  const start = (): Promise<void> => pause(PARTING_MILLISECONDS, over.signal).then(() => late.abort());
  if (signal.aborted) start();
  signal.addEventListener("abort", start, { signal: over.signal });
  return { signal: late.signal, [Symbol.dispose]: () => over.abort() };
}

async function settle(bench: Workbench, message: JsMsg): Promise<JobState | undefined> {
  const key = keyIn(message.subject), claim = crypto.randomUUID();
  // The client's type leaves out the subject that its own `working()` publishes to.
  const ackSubject = (message as JsMsg & { reply: string }).reply;
  await using _lease = await bench.leases.hold({ ackSubject, aliveSubject: subjects.alive(claim) });
  const taken = await take(bench, key, claim);
  if (taken?.claim !== claim) return taken;
  const change = await train(bench, message, taken);
  using parting = afterGrace(bench.signal);
  const ended = { ...taken, ...change, claim: undefined };
  return await changeState(
    bench.link,
    key,
    parting.signal,
    (state) => state?.claim === claim ? ended : undefined,
  );
}

/** Deals with one delivery. The job leaves the queue only once its end is stored. */
export async function attempt(bench: Workbench, message: JsMsg): Promise<void> {
  const state = await settle(bench, message);
  // A job that runs elsewhere is left alone: it comes round again if that worker stops renewing the lease.
  if (state?.status === "running") return;
  if (state?.status === "queued") message.nak(RETRY_MILLISECONDS);
  else message.ack();
}
