/** Keeps a job's lease from a thread of its own, since one training step can hold the main one for minutes. */
import { TunebookError } from "../../base/errors.ts";
import type { Server } from "../connection.ts";

/** What the thread is told: first where to connect, then each job to hold, or null to let go. */
export type LeaseOrder = { server: Server } | Held | null;

export interface Held {
  /** Where the queue takes acknowledgements of this delivery. */
  ackSubject: string;
  /** Where other workers ask whether this attempt is alive. */
  aliveSubject: string;
}

export class LeaseKeeper implements Disposable {
  readonly #thread = new Worker(new URL("./lease_thread.ts", import.meta.url), { type: "module" });

  static async start(server: Server): Promise<LeaseKeeper> {
    const keeper = new LeaseKeeper();
    const fault = await keeper.#order({ server });
    if (!fault) return keeper;
    keeper[Symbol.dispose]();
    throw new TunebookError(fault);
  }

  /** Holds one job, until the result is disposed. */
  async hold(held: Held): Promise<AsyncDisposable> {
    await this.#order(held);
    return { [Symbol.asyncDispose]: async (): Promise<void> => void await this.#order(null) };
  }

  /** The thread answers each order with its fault, or with nothing. */
  #order(order: LeaseOrder): Promise<string> {
    return new Promise((resolve) => {
      this.#thread.onmessage = ({ data }): void => resolve(data);
      this.#thread.postMessage(order);
    });
  }

  [Symbol.dispose](): void {
    this.#thread.terminate();
  }
}
