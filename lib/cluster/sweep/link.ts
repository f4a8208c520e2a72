/** JetStream for sweeps: the streams that they need, and requests that outlast a server's restart. */
import type { JetStreamClient, JetStreamManager, StoredMsg, StreamConfig } from "@nats-io/jetstream";
import { TunebookError } from "../../base/errors.ts";
import { connectTo, type NatsConnection, type Server, serverName } from "../connection.ts";

/** The work queue, its one consumer, and the stream that keeps job states, data and results. */
export const QUEUE = "TUNEBOOK_QUEUE", WORKERS = "workers", STORE = "TUNEBOOK_STORE";

/** JetStream counts time in nanoseconds. */
const SECOND = 1e9;

const KEPT_FOR = 30 * 24 * 3600 * SECOND, LEASE = 30 * SECOND;

/** Where an account has no limit of its own but wants one on each stream, they are shares of this. */
const USUAL_STORAGE = 8 * 2 ** 30, LEAST_STORAGE = 2 ** 16;

/** JetStream's codes for a stream that needs a size, for too little storage, and for a stream that exists. */
const [SIZE_REQUIRED, NO_STORAGE, NAME_TAKEN] = [10113, 10047, 10058];

const STREAMS = [
  { name: QUEUE, subjects: ["tunebook.sweep.job.>"], retention: "workqueue", share: 1 / 16 },
  {
    name: STORE,
    subjects: ["tunebook.sweep.state.>", "tunebook.sweep.blob.>"],
    retention: "limits",
    share: 1 / 2,
  },
] as const;

/** Waits, or returns early on `signal`. */
export function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const end = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", end);
      resolve();
    };
    const timer = setTimeout(end, milliseconds);
    signal?.addEventListener("abort", end);
  });
}

/** Whether the same request may succeed later. A server that is starting answers that JetStream is off. */
function mayPass(error: unknown): boolean {
  const { name, code, cause } = Object(error) as Error & { code?: number };
  if ((cause as Error)?.name === "PermissionViolationError") return false;
  // 10008: JetStream is temporarily unavailable.
  return code === 10008 ||
    /^(Timeout|Request|JetStream(Status)?|(Stream|Consumer)NotFound)Error$|NotEnabled/.test(name);
}

/** A connection with the streams in place. */
export class Link implements AsyncDisposable {
  /** Whether the server is out of reach. */
  offline = false;
  onChange?: () => void;
  readonly client: JetStreamClient;
  #ready = false;
  readonly #underWay = new Set<AbortController>();

  private constructor(
    readonly name: string,
    readonly connection: NatsConnection,
    readonly manager: JetStreamManager,
    private readonly leaseSeconds?: number,
  ) {
    this.client = manager.jetstream();
    this.#watch();
  }

  /** @param leaseSeconds The queue's lease. It is set at each reconnection, since the server may have lost it. */
  static async open(server: Server, role: string, leaseSeconds?: number): Promise<Link> {
    const { jetstreamManager } = await import("@nats-io/jetstream"),
      connection = await connectTo(server, role);
    const manager = await jetstreamManager(connection, { timeout: 10_000, checkAPI: false });
    const link = new Link(serverName(server), connection, manager, leaseSeconds);
    try {
      await link.#setUp();
    } catch (error) {
      await connection.close();
      throw link.#explained(error);
    }
    return link;
  }

  async #watch(): Promise<void> {
    for await (const { type } of this.connection.status()) {
      if (type !== "disconnect" && type !== "reconnect") continue;
      this.offline = type === "disconnect";
      // The answer to a request under way will never come, and the server may come back empty.
      this.#ready = false;
      for (const attempt of this.#underWay) attempt.abort();
      this.onChange?.();
    }
  }

  /** Makes only what is missing, so that an operator's own limits and replicas stay. */
  async #setUp(): Promise<void> {
    const { streams, consumers } = this.manager;
    const orMake = (make: () => Promise<unknown>) => (error: Error): Promise<unknown> =>
      /NotFoundError$/.test(error.name) ? make() : Promise.reject(error);
    for (const { name, subjects, retention, share } of STREAMS) {
      const config = { name, subjects: [...subjects], retention, max_age: KEPT_FOR, discard: "new" as const };
      await streams.info(name).catch(orMake(() => this.#addStream({ ...config, storage: "file" }, share)));
    }
    // Deliveries are not limited here: the server would drop a job in silence, so job states count attempts.
    const workers = {
      durable_name: WORKERS,
      ack_policy: "explicit",
      ack_wait: LEASE,
      max_ack_pending: -1,
    } as const;
    await consumers.info(QUEUE, WORKERS).catch(orMake(() => consumers.add(QUEUE, workers)));
    // Set apart, since clients that make the consumer at the same moment must ask for the same one.
    if (this.leaseSeconds !== undefined) {
      await consumers.update(QUEUE, WORKERS, { ack_wait: Math.round(this.leaseSeconds * SECOND) });
    }
    this.#ready = true;
  }

  /** An account with `max_bytes_required` wants a size: the stream's `share` of its storage, or what is left. */
  async #addStream(config: Partial<StreamConfig> & { name: string }, share: number): Promise<void> {
    for (let bytes: number | undefined;;) {
      try {
        return void await this.manager.streams.add({ ...config, ...bytes && { max_bytes: bytes } });
      } catch (error) {
        const { code } = error as { code?: number };
        if (bytes && code === NAME_TAKEN) return; // another client was first, and found other room
        if (bytes && bytes > LEAST_STORAGE && code === NO_STORAGE) bytes = Math.floor(bytes / 2);
        else if (!bytes && code === SIZE_REQUIRED) {
          const account = await this.manager.getAccountInfo(), { limits } = account.tiers?.R1 ?? account;
          const [total, each] = [limits.max_storage, limits.storage_max_stream_bytes].map((limit) =>
            limit > 0 ? limit : undefined
          );
          bytes = Math.min(Math.ceil(share * (total ?? USUAL_STORAGE)), each ?? Infinity);
        } else throw error;
      }
    }
  }

  #explained(error: unknown): TunebookError {
    const { name, message, code } = Object(error) as Error & { code?: number };
    const cause = name === "JetStreamNotEnabled" || code === 10039
      ? "JetStream is off; start it with --jetstream, and enable it for this account"
      : `${message}; check its log, its storage limits and this user's permissions`;
    return new TunebookError(`Cannot use the NATS server at ${this.name}: ${cause}`);
  }

  /**
   * Repeats `request` until the server answers, however long it is away; so it must be safe to repeat.
   * It throws the reason of `signal` once that aborts.
   */
  async persist<T>(signal: AbortSignal, request: (abandoned: AbortSignal) => Promise<T>): Promise<T> {
    for (;; await pause(100, signal)) {
      signal.throwIfAborted();
      if (this.connection.isClosed()) {
        throw this.#explained(await this.connection.closed() ?? new Error("the connection is closed"));
      }
      if (this.offline) continue;
      const attempt = new AbortController(), abandon = (): void => attempt.abort();
      this.#underWay.add(attempt);
      signal.addEventListener("abort", abandon);
      try {
        return await new Promise<T>((resolve, reject) => {
          attempt.signal.addEventListener("abort", reject);
          (this.#ready ? request(attempt.signal) : this.#setUp().then(() => request(attempt.signal)))
            .then(resolve, reject);
        });
      } catch (error) {
        if (!attempt.signal.aborted && !mayPass(error)) throw this.#explained(error);
        if (!signal.aborted) this.#ready = false;
      } finally {
        this.#underWay.delete(attempt);
        signal.removeEventListener("abort", abandon);
      }
    }
  }

  /** The newest message that `stream` holds on `subject`. */
  last(stream: string, subject: string, signal: AbortSignal): Promise<StoredMsg | null> {
    return this.persist(signal, () => this.manager.streams.getMessage(stream, { last_by_subj: subject }));
  }

  /** Stores a message, perhaps twice if the server's answer is lost. */
  async store(subject: string, bytes: Uint8Array, signal: AbortSignal): Promise<void> {
    await this.persist(signal, () => this.client.publish(subject, bytes));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const closed = new AbortController();
    if (!this.offline) {
      await Promise.race([this.connection.flush().catch(() => {}), pause(1000, closed.signal)]);
    }
    closed.abort();
    await this.connection.close();
  }
}
