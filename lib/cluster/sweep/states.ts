/**
 * The state of each job, kept on the server. The queue delivers a job at least once; the state, which is only ever
 * changed by compare-and-set, decides who runs it and which result counts.
 */
import type { MsgRequest, StoredMsg } from "@nats-io/jetstream";
import { type Link, STORE } from "./link.ts";
import { decode, DIGEST, encode } from "./wire.ts";

const STATUSES = ["queued", "running", "done", "failed", "withdrawn"] as const;

export interface JobState {
  status: typeof STATUSES[number];
  /** How often it has been taken, and may be. */
  attempts: number;
  mostAttempts: number;
  /** Names the attempt that holds it. Only that one may end it. */
  claim?: string;
  worker?: string;
  /** The digest of its run. */
  result?: string;
  error?: string;
}

/** A job's key is its sweep's name and its own digest, joined by a dot. */
export const subjects = {
  job: (key: string): string => `tunebook.sweep.job.${key}`,
  state: (key: string): string => `tunebook.sweep.state.${key}`,
  step: (key: string): string => `tunebook.sweep.step.${key}`,
  alive: (claim: string): string => `tunebook.sweep.alive.${claim}`,
};

/** The key in one of the {@link subjects}. */
export function keyIn(subject: string): string {
  return subject.split(".").slice(3).join(".");
}

function stateIn(message: StoredMsg | null): JobState | undefined {
  const state = Object(message && decode(message.data)) as JobState;
  const { status, attempts, mostAttempts, claim = "none", worker = "", error = "", result = "" } = state;
  const sound = STATUSES.includes(status) && [attempts, mostAttempts].every(Number.isSafeInteger) &&
    [claim, worker, error, result].every((text) => typeof text === "string") && /^[\w-]+$/.test(claim) &&
    (status !== "done" || DIGEST.test(result));
  return sound ? state : undefined;
}

/** A job's state. One that cannot be read counts as none. */
export async function readState(link: Link, key: string, signal: AbortSignal): Promise<JobState | undefined> {
  return stateIn(await link.last(STORE, subjects.state(key), signal));
}

/**
 * Writes the state that `change` makes of the present one, if it makes one, and returns the state then in force.
 * `change` is asked again if another writer came first, or if the server's answer was lost: then it sees its own work.
 */
export async function changeState(
  link: Link,
  key: string,
  signal: AbortSignal,
  change: (state?: JobState) => JobState | undefined | Promise<JobState | undefined>,
): Promise<JobState | undefined> {
  const subject = subjects.state(key);
  while (true) {
    const last = await link.last(STORE, subject, signal), state = stateIn(last), next = await change(state);
    if (!next) return state;
    const written = await link.persist(
      signal,
      () =>
        link.client.publish(subject, encode(next), { expect: { lastSubjectSequence: last?.seq ?? 0 } })
          // Both codes mean that the subject's last message is another one.
          .catch((error) => [10071, 10164].includes(error.code) ? undefined : Promise.reject(error)),
    );
    if (written) return next;
  }
}

/** The first change to a job of the sweep `name` after `position` in the store. */
export async function nextChange(
  link: Link,
  name: string,
  position: number,
  signal: AbortSignal,
): Promise<{ key: string; position: number; state?: JobState } | undefined> {
  const query = { seq: position + 1, next_by_subj: subjects.state(`${name}.*`) } as MsgRequest;
  const message = await link.persist(signal, () => link.manager.streams.getMessage(STORE, query));
  return message
    ? { key: keyIn(message.subject), position: message.seq, state: stateIn(message) }
    : undefined;
}
