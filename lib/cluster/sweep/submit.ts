/** The submitter's side of a sweep on a server: it queues the jobs and follows their states. */
import { TunebookError } from "../../base/errors.ts";
import { isRecord } from "../../base/schemas.ts";
import { checkBuiltIn } from "../../train/definitions.ts";
import { getBlob, putBlob } from "./blobs.ts";
import type { SweepJobs } from "./grid.ts";
import { JOB_FORMAT } from "./job.ts";
import { type Link, pause, QUEUE, STORE, WORKERS } from "./link.ts";
import type { SweepJob, SweepRun, SweepSettings, Update } from "./records.ts";
import { changeState, type JobState, keyIn, nextChange, readState, subjects } from "./states.ts";
import { digestOf, encode } from "./wire.ts";

const POLL_MILLISECONDS = 100, AUDIT_MILLISECONDS = 2000, WITHDRAW_MILLISECONDS = 5000;

/** Jobs that are queued or withdrawn at a time, so that a distant server is not asked one by one. */
const AT_ONCE = 32;

/** The bytes of a sweep's data, and of each job by its digest. */
export interface Parcel {
  data: Uint8Array;
  /** Two labels may stand for the same job, which then runs once. */
  jobs: Map<string, { bytes: Uint8Array; indices: number[] }>;
}

/** Encodes a sweep, or refuses what is not data. */
export function pack(plan: SweepJobs): Parcel {
  const data = encode(plan.data), digest = digestOf(data), jobs: Parcel["jobs"] = new Map();
  plan.jobs.forEach(({ settings }, index) => {
    if (typeof settings.model !== "string") {
      throw new TunebookError(
        `Cannot send the model "${settings.model.name}" to workers, since it is code: name a built-in model, a folder or a hub id`,
      );
    }
    checkBuiltIn(settings.method, "workers", 'leave "server" out to sweep here');
    const bytes = encode({ format: JOB_FORMAT, ...settings, data: digest }), id = digestOf(bytes);
    jobs.set(id, { bytes, indices: [...jobs.get(id)?.indices ?? [], index] });
  });
  return { data, jobs };
}

function isRun(value: unknown): value is SweepRun {
  const { before, after, history, evaluations, seconds } = Object(value) as SweepRun;
  return [before, after].every((scores) => isRecord(scores) && typeof scores.loss === "number") &&
    [history, evaluations].every(Array.isArray) && typeof seconds === "number";
}

async function forEach(keys: Iterable<string>, act: (key: string) => Promise<unknown>): Promise<void> {
  const all = [...keys];
  for (let i = 0; i < all.length; i += AT_ONCE) await Promise.all(all.slice(i, i + AT_ONCE).map(act));
}

const isLive = (state?: JobState): boolean => state?.status === "queued" || state?.status === "running";

/** One submitter's interest in a sweep. It keeps nothing that the server does not, so another can take its place. */
export class Submission {
  readonly #name: string;
  readonly #jobs: Parcel["jobs"];
  /** The keys of the jobs that have not ended. */
  readonly #open: Set<string>;
  #position = 0;

  constructor(
    private readonly link: Link,
    private readonly parcel: Parcel,
    private readonly settings: Pick<SweepSettings, "name" | "overwrite" | "attempts">,
    private readonly update: Update,
    private readonly signal: AbortSignal,
  ) {
    this.#name = settings.name ?? "default";
    this.#jobs = new Map([...parcel.jobs].map(([id, job]) => [`${this.#name}.${id}`, job]));
    this.#open = new Set(this.#jobs.keys());
  }

  /** Queues each job that is neither done nor queued. One that failed before is tried again. */
  async submit(): Promise<void> {
    await this.#prepare();
    await forEach(this.#open, async (key) => {
      const state = await readState(this.link, key, this.signal);
      const kept = state?.status === "done" && !this.settings.overwrite && await this.#runIn(state);
      if (kept) return this.#end(key, state, { status: "done", run: kept, step: kept.steps });
      // A job that was live a moment ago may have ended since, and that end counts.
      const afresh = Boolean(this.settings.overwrite);
      await this.#offer(key, (now) => afresh || isUnwanted(now) || (!isLive(state) && !isLive(now)));
    });
  }

  /** Reports changes until every job has ended. */
  async follow(): Promise<void> {
    const { link, signal } = this;
    link.connection.subscribe(subjects.step(`${this.#name}.*`), {
      callback: (error, message) => {
        const key = error ? "" : keyIn(message.subject), step = error ? NaN : Number(message.string());
        if (this.#open.has(key) && Number.isSafeInteger(step)) this.#tell(key, { step });
      },
    });
    let audited = performance.now();
    while (this.#open.size > 0) {
      const change = await nextChange(link, this.#name, this.#position, signal);
      if (change) {
        this.#position = change.position;
        if (!this.#open.has(change.key)) continue;
        // The change may be an old one by now, so a job ends only by the state in force.
        if (isLive(change.state)) this.#tellLive(change.key, change.state!);
        else await this.#offer(change.key, isUnwanted);
      } else if (performance.now() - audited > AUDIT_MILLISECONDS) {
        await this.#audit();
        audited = performance.now();
      } else await pause(POLL_MILLISECONDS, signal);
    }
  }

  /** Takes back the jobs that have not ended, and says whether the server could be told. */
  async withdraw(): Promise<boolean> {
    const withdrawn = (state?: JobState): JobState | undefined =>
      isLive(state) ? { ...state!, status: "withdrawn", claim: undefined } : undefined;
    try {
      if (this.link.offline) return false;
      await forEach(
        this.#open,
        (key) => changeState(this.link, key, AbortSignal.timeout(WITHDRAW_MILLISECONDS), withdrawn),
      );
      return true;
    } catch {
      return false;
    }
  }

  async #prepare(): Promise<void> {
    await putBlob(this.link, this.parcel.data, this.signal);
    const { state } = await this.link.persist(this.signal, () => this.link.manager.streams.info(STORE));
    this.#position = state.last_seq;
  }

  /** A crash can cost a server messages, or its place in the queue. Then it has no work, though jobs are open. */
  async #audit(): Promise<void> {
    const { link, signal } = this;
    const queue = await link.persist(signal, () => link.manager.consumers.info(QUEUE, WORKERS));
    if (queue.num_pending + queue.num_ack_pending > 0) return;
    await this.#prepare();
    await forEach(this.#open, (key) => this.#offer(key, isUnwanted, true));
  }

  /** Starts a job anew if its state is one to `restart`, sees that it is in the queue, and reports it. */
  async #offer(key: string, restart: (state?: JobState) => boolean, again = false): Promise<void> {
    const { link, signal } = this, mostAttempts = Number(this.settings.attempts ?? 3);
    const state = (await changeState(link, key, signal, (state) => {
      if (!restart(state)) return undefined;
      again = true;
      return { status: "queued", attempts: 0, mostAttempts };
    }))!;
    if (state.status === "failed") return this.#end(key, state, { status: "failed", error: state.error });
    if (state.status === "done") {
      const run = await this.#runIn(state),
        error = "Its result on the server cannot be read: run the sweep again";
      return this.#end(
        key,
        state,
        run ? { status: "done", run, step: run.steps } : { status: "failed", error },
      );
    }
    // A submitter may have died between writing the state and queueing the job. A second copy does no harm.
    if (again || (state.status === "queued" && !await link.last(QUEUE, subjects.job(key), signal))) {
      await link.store(subjects.job(key), this.#jobs.get(key)!.bytes, signal);
    }
    this.#tellLive(key, state);
  }

  #tellLive(key: string, { status, worker, attempts }: JobState): void {
    this.#tell(key, {
      worker,
      attempts,
      ...status === "running" ? { status } : { status: "waiting", step: 0 },
    });
  }

  async #runIn({ result }: JobState): Promise<SweepRun | undefined> {
    const run = await getBlob(this.link, result!, this.signal);
    return isRun(run) ? run : undefined;
  }

  #end(key: string, { worker, attempts }: JobState, change: Partial<SweepJob>): void {
    this.#open.delete(key);
    this.#tell(key, { worker, attempts, ...change });
  }

  #tell(key: string, change: Partial<SweepJob>): void {
    for (const index of this.#jobs.get(key)!.indices) this.update(index, change);
  }
}

/** The server has lost the job, or another submitter of it was stopped. */
function isUnwanted(state?: JobState): boolean {
  return !state || state.status === "withdrawn";
}
