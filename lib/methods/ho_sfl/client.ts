/** HO-SFL's client (Algorithms 2 and 3). It makes forward passes only, and learns of the server only by messages. */
import { yieldToEventLoop } from "../../base/pace.ts";
import type { Example } from "../../data/dataset.ts";
import { owned, valuesOf } from "../../gpu/memory.ts";
import { Dot } from "../../gpu/ops/update.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { demand } from "./labels.ts";
import type { Uplink } from "./link.ts";
import type { HoSflOptions } from "./options.ts";
import { batchOf } from "./partition.ts";
import { digestOf, digestWords, type Replica } from "./replica.ts";
import type { ClientBatch, Split } from "./split.ts";
import { decode, encode, type Fault, type Message, Refusal, stampOf } from "./wire.ts";

/** All that a client holds. */
export interface ClientParts {
  id: number;
  split: Pick<Split, "prepare">;
  replica: Replica;
  examples: readonly Example[];
  seed: number;
  options: Pick<HoSflOptions, "directions" | "overlap"> & { batchSize: number };
  send: Uplink;
  onFault?(fault: Fault): void;
}

/** A batch that waits for its λ. */
interface Pending {
  batch: ClientBatch;
  z: Tensor;
  stamp: number;
  /** z̃_p − z for the probes that are already made. */
  differences: Tensor[];
}

/** Give it each message from the server, one at a time. Disposing it frees a turn that was left open. */
export class Client implements Disposable {
  /** Once the run is over and it has caught up: the digest of its weights, and whether that is the server's. */
  outcome?: { digest: string; identical: boolean };
  /** It has asked for the rounds so far, and has not had them. */
  joining = false;
  #turn?: Message<"invite">;
  #pending?: Pending;
  /** What it will answer once it has caught up. */
  #deferred: Message<"invite" | "finish">[] = [];

  constructor(readonly parts: ClientParts) {}

  /** Catches up, and only then says that it is there, so that no round waits for a long replay. */
  async join(): Promise<void> {
    this.joining = true;
    await this.#fetch();
  }

  /** Call it when nothing has come for a while: a message may be lost, or the server may have given it up. */
  async remind(): Promise<void> {
    await (this.joining ? this.#fetch() : this.#send({ kind: "ready" }));
  }

  /** Acts on a message, or reports why it changes nothing. */
  async handle(bytes: Uint8Array | Refusal): Promise<void> {
    try {
      if (bytes instanceof Refusal) throw bytes;
      const message = decode(bytes);
      if (message.kind === "invite" || message.kind === "finish") await this.#answer(message);
      else if (message.kind === "history") await this.#replay(message);
      else if (message.kind === "multiplier") await this.#project(message);
      else if (message.kind === "average") this.#update(message);
      else throw new Refusal("unexpected", `a client takes no ${message.kind} message`);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      const { id: client, replica: { version: round }, onFault } = this.parts;
      onFault?.({ kind: error.kind, client, round, detail: error.message });
    }
  }

  [Symbol.dispose](): void {
    if (this.#pending) tf.dispose([this.#pending.z, ...this.#pending.differences]);
    this.#pending = undefined;
  }

  async #send(message: Message): Promise<void> {
    await this.parts.send(encode(message));
  }

  async #fetch(): Promise<void> {
    await this.#send({ kind: "fetch", from: this.parts.replica.version });
  }

  async #answer(message: Message<"invite" | "finish">): Promise<void> {
    const { replica, options } = this.parts;
    if (message.kind === "invite") {
      demand(message.seeds.length === options.directions, `${message.seeds.length} seeds came`);
    }
    if (message.round < replica.version) throw new Refusal("late", `round ${message.round + 1} is over`);
    if (message.round > replica.version) {
      this.#deferred.push(message);
      return await this.#fetch();
    }
    if (message.kind === "invite") return await this.#upload(message);
    const digest = await digestOf(replica.weights), words = digestWords(digest);
    await this.#send({ kind: "done", digest: words });
    this.outcome = { digest, identical: String(words) === String(message.digest) };
  }

  /** Algorithm 3. It needs no data and no forward pass. */
  async #replay({ from, rates, seeds, scalars }: Message<"history">): Promise<void> {
    const { replica, options: { directions } } = this.parts, count = rates.length * directions;
    demand(seeds.length === count && scalars.length === count, "the history's lists differ in length");
    if (from > replica.version) throw new Refusal("unexpected", `the history starts at round ${from + 1}`);
    if (from < replica.version && from + rates.length <= replica.version) {
      throw new Refusal("repeated", "the history is already applied");
    }
    for (let i = replica.version - from; i < rates.length; i++) {
      const of = (
        list: Int32Array | Float32Array,
      ): number[] => [...list.subarray(i * directions, (i + 1) * directions)];
      replica.apply({ seeds: of(seeds), scalars: of(scalars), rate: rates[i] });
      await yieldToEventLoop();
    }
    if (this.joining) await this.#send({ kind: "ready" });
    this.joining = false;
    // The history reaches the server's present, so asking again for a later round would never end.
    const deferred = this.#deferred.splice(0),
      due = deferred.findLast(({ round }) => round === replica.version);
    const early = deferred.find(({ round }) => round > replica.version);
    if (due) await this.#answer(due);
    if (early) throw new Refusal("unexpected", `round ${early.round + 1} has not begun`);
  }

  /** Sends z (Eq. 9). The probes do not need λ, so they fill the wait for it (§3.4). */
  async #upload(invite: Message<"invite">): Promise<void> {
    const { id, split, replica, examples, seed, options } = this.parts, { round, attempt } = invite;
    if (this.#turn?.round === round && this.#turn.attempt >= attempt) {
      throw new Refusal("repeated", `it is already in round ${round + 1}`);
    }
    this[Symbol.dispose]();
    this.#turn = invite;
    const batch = split.prepare(batchOf(examples, options.batchSize, seed, id, round));
    const z = tf.tidy(() => batch.forward(replica.pass()));
    const pending: Pending = this.#pending = { batch, z, stamp: 0, differences: [] };
    const values = await z.data<"float32">();
    pending.stamp = stampOf(values);
    await this.#send({
      kind: "activation",
      round,
      attempt,
      examples: examples.length,
      ...batch.labels,
      values,
    });
    if (replica.weights.length === 0) return this[Symbol.dispose]();
    for (const seed of options.overlap ? invite.seeds : []) {
      pending.differences.push(this.#difference(pending, seed));
      await yieldToEventLoop();
    }
  }

  /** z̃ − z (Eq. 16). Subtracting before the sum of Eq. 17 keeps the digits that two large sums would lose. */
  #difference({ batch, z }: Pending, seed: number): Tensor {
    return tf.tidy(() => tf.sub(batch.forward(this.parts.replica.pass(seed)), z));
  }

  /** The open turn, if the message belongs to it. */
  #turnOf({ kind, round, attempt }: Message<"multiplier" | "average">): Message<"invite"> {
    const turn = this.#turn;
    if (turn?.round !== round || turn.attempt !== attempt) {
      throw new Refusal("late", `the ${kind} is for round ${round + 1}, which it is not in`);
    }
    if (round < this.parts.replica.version) throw new Refusal("repeated", `round ${round + 1} is applied`);
    return turn;
  }

  /** Algorithm 2: v_p = ⟨λ, z̃_p − z⟩. */
  async #project(message: Message<"multiplier">): Promise<void> {
    const { round, attempt, seeds } = this.#turnOf(message), pending = this.#pending;
    if (!pending) throw new Refusal("repeated", "the multiplier is already used");
    if (message.stamp !== pending.stamp) {
      throw new Refusal(
        "unexpected",
        "the multiplier answers another activation; two clients may share an id",
      );
    }
    demand(message.values.length === pending.z.size, "the multiplier is not the size of the activation");
    const multiplier = tf.tensor(message.values, pending.z.shape), values = new Float32Array(seeds.length);
    using _ = owned(multiplier);
    for (const [p, seed] of seeds.entries()) {
      [values[p]] = await valuesOf(() =>
        Dot({ a: multiplier, b: pending.differences[p] ?? this.#difference(pending, seed) }, {})
      );
    }
    this[Symbol.dispose]();
    await this.#send({ kind: "scalars", round, attempt, values });
  }

  #update(message: Message<"average">): void {
    const { seeds } = this.#turnOf(message), { rate, values } = message;
    demand(values.length === seeds.length, `${values.length} scalars came for ${seeds.length} seeds`);
    this[Symbol.dispose]();
    this.parts.replica.apply({ seeds: [...seeds], scalars: [...values], rate });
  }
}
