/**
 * The server of "HO-SFL: Hybrid-Order Split Federated Learning with Backprop-Free Clients and Dimension-Free
 * Aggregation" (Algorithm 1). It steps θ_s when the scalars have come, and not before it sends λ: the result is the
 * same, since λ is taken at the old θ_s, and a client that drops out then leaves no trace. It also applies the log
 * to a copy of θ_c of its own, which is what gets evaluated and saved.
 */
import { TunebookError } from "../../base/errors.ts";
import { Random } from "../../base/random.ts";
import { mean, sum } from "../../base/statistics.ts";
import type { Parameter } from "../../models/parameter.ts";
import type { Step, Stepper, TrainingContext } from "../core/parts.ts";
import { Gradients } from "../core/recording.ts";
import { type Ledger, ledgerOf, type LogEntry, tally } from "./ledger.ts";
import type { Delivery, ServerLink } from "./link.ts";
import { type HoSflOptions, sampledOf } from "./options.ts";
import { meanWeights, samplingOrder } from "./partition.ts";
import { digestWords, Replica } from "./replica.ts";
import { Round } from "./round.ts";
import { sidesOf, type Split, splitModel } from "./split.ts";
import { decode, encode, type Fault, type Message, Refusal } from "./wire.ts";

/** HO-SFL's settings, with the common one that it reads. */
export type ServerOptions = HoSflOptions & { batchSize: number };

/** A model cut in two, with what is trained on each side. */
export interface Sides {
  split: Split;
  client: Parameter[];
  server: Parameter[];
}

/** Attaches the adaptation and cuts the model. */
export async function sidesFor(
  { model, adapt, seed }: Pick<TrainingContext, "model" | "adapt" | "seed">,
  { cut, frozen }: Pick<HoSflOptions, "cut" | "frozen">,
): Promise<Sides> {
  const trained = await adapt(model, seed), split = splitModel(model, cut);
  return { split, ...sidesOf(split, trained), ...frozen !== "none" && { [frozen]: [] } };
}

/** The seeds s_p of a round, which all its clients share. */
export function seedsOf(seed: number, round: number, directions: number): Int32Array {
  const random = new Random(seed, "directions", round);
  return Int32Array.from({ length: directions }, () => random.below(2 ** 31));
}

/** A run that has diverged would otherwise try the same round for ever. */
const MOST_ATTEMPTS = 10;

/** Runs rounds over any transport. */
export class Server implements Stepper {
  readonly trainable: readonly Parameter[];
  /** The clients that can be sampled: those heard from since they last failed to answer. */
  readonly present: Set<number> = new Set();
  /** Whether the weights that each client reported at the end were the server's. */
  readonly #agreement = new Map<number, boolean>();
  readonly #seen = new Set<number>();
  #farewell?: Message<"finish">;

  constructor(
    readonly context: TrainingContext,
    readonly sides: Sides,
    readonly options: ServerOptions,
    readonly link: ServerLink,
    readonly onFault?: (fault: Fault) => void,
  ) {
    this.trainable = [...sides.client, ...sides.server];
  }

  get ledger(): Ledger {
    return ledgerOf(this.context.state);
  }

  /** Waits until this many clients are there. */
  async gather(count: number): Promise<void> {
    while (this.present.size < count) {
      const delivery = await this.link.receive(Infinity);
      if (!delivery) throw new TunebookError("Cannot take the step: no client answers");
      await this.#handle(delivery);
    }
  }

  /** One round. If none of its clients completes it, it is tried again with those that are there. */
  async step(index: number): Promise<number> {
    const { context: { seed, examples, stepFor }, sides, options } = this;
    // The server has no batch of its own, but a step must be given one.
    const step = stepFor(index, sides.server, "server", examples.slice(0, 1));
    const seeds = seedsOf(seed, index, options.directions);
    for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
      await this.gather(1);
      const sampled = samplingOrder(options.clients, seed, index).filter((client) => this.present.has(client))
        .slice(0, sampledOf(options));
      const invite = { kind: "invite", round: index, attempt, seeds } as const;
      using round = new Round(invite, sampled, sides.split, step, options, sides.client.length > 0);
      for (const client of sampled) this.#send(client, invite);
      await this.#listen(() => round.waiting, round);
      if (round.complete.length > 0) return this.#commit(round);
    }
    throw new TunebookError(
      `No client completed the round in ${MOST_ATTEMPTS} attempts: raise the timeout if they are slow, ` +
        'or lower "learningRate" if their numbers were not finite',
    );
  }

  /** Ends the run. Returns, for each client that answers, whether its θ_c has this digest. It needs no tensor. */
  async finish(digest: string): Promise<ReadonlyMap<number, boolean>> {
    this.#farewell = { kind: "finish", round: this.ledger.log.length, digest: digestWords(digest) };
    for (const client of this.present) this.#send(client, this.#farewell);
    // One that was left out may only be slow, and would then wait for ever.
    await this.#listen(() => [...this.#seen].filter((client) => !this.#agreement.has(client)));
    return this.#agreement;
  }

  #send(client: number, message: Message): void {
    const bytes = encode(message);
    tally(this.ledger.down, message.kind, bytes.length);
    this.link.send(client, bytes);
  }

  #report(client: number, { kind, message: detail }: Refusal): void {
    tally(this.ledger.faults, kind);
    this.onFault?.({ kind, client, round: this.ledger.log.length, detail });
  }

  /** Handles messages until nobody is awaited. Only progress puts the deadline off, so junk cannot. */
  async #listen(awaited: () => number[], round?: Round): Promise<void> {
    let deadline = performance.now() + this.link.timeoutMilliseconds;
    while (awaited().length > 0) {
      const left = deadline - performance.now(), delivery = left > 0 && await this.link.receive(left);
      if (!delivery) break;
      if (await this.#handle(delivery, round)) deadline = performance.now() + this.link.timeoutMilliseconds;
    }
    for (const client of awaited()) {
      this.present.delete(client);
      this.#report(
        client,
        new Refusal("timeout", "it did not answer, and is left out until it is heard from"),
      );
    }
  }

  /** Returns whether the message was progress. */
  async #handle({ client, bytes }: Delivery, round?: Round): Promise<boolean> {
    try {
      if (bytes instanceof Refusal) throw bytes;
      if (!(client >= 0 && client < this.options.clients)) {
        throw new Refusal("unexpected", "there is no such client");
      }
      const message = decode(bytes);
      tally(this.ledger.up, message.kind, bytes.length);
      return await this.#act(client, message, round);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#report(client, error);
      return false;
    }
  }

  async #act(client: number, message: Message, round?: Round): Promise<boolean> {
    const farewell = this.#agreement.has(client) ? undefined : this.#farewell;
    if (message.kind === "ready") {
      this.present.add(client);
      this.#seen.add(client);
      if (farewell) this.#send(client, farewell);
    } else if (message.kind === "fetch") {
      this.#send(client, this.#history(message.from));
      this.#seen.add(client);
    } else if (message.kind === "done" && farewell) {
      this.#agreement.set(client, String(message.digest) === String(farewell.digest));
      return true;
    } else if (message.kind === "activation" || message.kind === "scalars") {
      if (!round) throw new Refusal("late", `its ${message.kind} message came with no round open`);
      const answer = await round.accept(client, message);
      if (answer) this.#send(client, answer);
      return true;
    } else throw new Refusal("unexpected", `the server awaits no ${message.kind} message`);
    return false;
  }

  #history(from: number): Message<"history"> {
    const { log } = this.ledger, missed = log.slice(from);
    if (from > log.length) {
      throw new Refusal("unexpected", `it asks for round ${from + 1}, which has not begun`);
    }
    return {
      kind: "history",
      from,
      rates: Float32Array.from(missed, ({ rate }) => rate),
      seeds: Int32Array.from(missed.flatMap(({ seeds }) => seeds)),
      scalars: Float32Array.from(missed.flatMap(({ scalars }) => scalars)),
    };
  }

  /** Takes the whole step at once, and returns the mean loss. */
  #commit({ complete, invite, step, probing }: Round): number {
    const { optimizer, state } = this.context, { weighting, epsilon, clientRate } = this.options;
    const parts = complete.map(([, part]) => part);
    const weights = meanWeights(parts.map(({ examples }) => examples), weighting);
    this.#stepServer(parts.map(({ gradients }) => gradients), weights, step);

    // Eq. 18. Everyone must use the numbers as the wire rounds them.
    const values = Float32Array.from(
      invite.seeds,
      (_, p) => sum(parts, ({ scalars }, m) => weights[m] * (scalars?.[p] ?? 0)),
    );
    const entry: LogEntry = {
      seeds: [...invite.seeds],
      scalars: [...values],
      rate: Math.fround(clientRate * step.rate),
    };
    new Replica(this.sides.client, state, optimizer, epsilon, invite.round).apply(entry);
    this.ledger.log.push(entry);
    for (const [client] of probing ? complete : []) {
      this.#send(client, {
        kind: "average",
        round: invite.round,
        attempt: invite.attempt,
        rate: entry.rate,
        values,
      });
    }

    const { counts } = step.objective;
    counts.forwardPasses += parts.length * (1 + (probing ? values.length : 0));
    counts.backwardPasses += parts.length;
    return mean(parts.map(({ loss }) => loss));
  }

  /** Eq. 14: one step along the mean of the clients' gradients. */
  #stepServer(gradients: Gradients[], weights: number[], step: Step): void {
    using total = new Gradients();
    for (const parameter of this.sides.server) {
      gradients.forEach((own, m) =>
        own.spend(parameter, (lazy) => total.add(parameter, lazy.times(weights[m])))
      );
      total.spend(parameter, (lazy) => this.context.optimizer.update(parameter, lazy, step));
    }
  }
}
