/** What the server has from the clients of one round. Nothing in it touches a weight until the round is complete. */
import { DivergedError } from "../core/objective.ts";
import type { Step } from "../core/parts.ts";
import { demand } from "./labels.ts";
import type { HoSflOptions } from "./options.ts";
import type { Split } from "./split.ts";
import { type Feedback, feedBack } from "./upper.ts";
import { type Message, Refusal, stampOf } from "./wire.ts";

/** One client's whole part in a round. */
export interface Contribution extends Omit<Feedback, "multiplier"> {
  examples: number;
  scalars?: Float32Array;
}

/** AdamW squares the gradient, which must stay finite in float32. */
const LARGEST_SLOPE = 1e18;

/** One attempt at a round. It owns the gradients that it gathers. */
export class Round implements Disposable {
  readonly #parts = new Map<number, Contribution>();

  /** With `probing` false the clients are frozen, and owe nothing but their activations. */
  constructor(
    readonly invite: Message<"invite">,
    readonly sampled: readonly number[],
    readonly split: Split,
    readonly step: Step,
    readonly options: HoSflOptions & { batchSize: number },
    readonly probing: boolean,
  ) {}

  /** The sampled clients that still owe a message. */
  get waiting(): number[] {
    return this.sampled.filter((client) =>
      !(this.probing ? this.#parts.get(client)?.scalars : this.#parts.has(client))
    );
  }

  /** The complete contributions by client number, so that sums do not depend on the order of arrival. */
  get complete(): [client: number, part: Contribution][] {
    const waiting = new Set(this.waiting);
    return [...this.#parts].filter(([client]) => !waiting.has(client)).sort(([a], [b]) => a - b);
  }

  /** Takes a client's message and returns any answer, or throws a {@link Refusal} having changed nothing. */
  async accept(client: number, message: Message<"activation" | "scalars">): Promise<Message | undefined> {
    const { kind, round, attempt } = message, part = this.#parts.get(client);
    const age = this.invite.round - round || this.invite.attempt - attempt;
    if (age > 0) throw new Refusal("late", `its ${kind} message is for round ${round + 1}, which is closed`);
    if (age < 0 || !this.sampled.includes(client)) {
      throw new Refusal("unexpected", `it was not invited to round ${round + 1}`);
    }
    if (kind === "activation" ? part : part?.scalars) {
      throw new Refusal("repeated", `its ${kind} message has already come`);
    }
    if (kind === "activation") return await this.#backpropagate(client, message);
    if (!part || !this.probing) throw new Refusal("unexpected", "its scalars answer no multiplier");
    const { directions, epsilon } = this.options, { values } = message;
    demand(values.length === directions, `${values.length} scalars came for ${directions} seeds`);
    if (values.some((value) => Math.abs(value) / epsilon > LARGEST_SLOPE)) {
      throw new Refusal("non-finite", "its scalars would overflow the update");
    }
    part.scalars = values;
  }

  [Symbol.dispose](): void {
    for (const { gradients } of this.#parts.values()) gradients[Symbol.dispose]();
  }

  async #backpropagate(client: number, activation: Message<"activation">): Promise<Message | undefined> {
    const { round, attempt, examples, labels, values } = activation, { batchSize } = this.options;
    demand(labels.length === batchSize, `its batch has ${labels.length} examples, not ${batchSize}`);
    demand(examples > 0, "it says that it holds no examples");
    const step = { ...this.step, seed: this.step.seed + client }; // for an adapter's dropout
    const { multiplier, ...feedback } = await feedBack(this.split, activation, step, this.probing)
      .catch((error) => {
        if (error instanceof Refusal) throw error;
        if (error instanceof DivergedError) {
          throw new Refusal("non-finite", "its loss or gradient is not finite");
        }
        throw new Refusal("malformed", `its batch cannot be scored: ${error.message}`);
      });
    this.#parts.set(client, { ...feedback, examples });
    if (this.probing) {
      return { kind: "multiplier", round, attempt, stamp: stampOf(values), values: multiplier };
    }
  }
}
