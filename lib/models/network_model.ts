import { TunebookError } from "../base/errors.ts";
import type { Tensor } from "../gpu/tf.ts";
import type { Encoding } from "./checkpoint.ts";
import { Targets } from "./heads/targets.ts";
import { type Batch, Model, type Output } from "./model.ts";
import { encode, type Network, packTokens, type Tokens } from "./network.ts";
import { range } from "./rows.ts";
import type { Pass, Site } from "./site.ts";

/** A batch as a network reads it. */
export interface TokenBatch extends Batch {
  tokens: Tokens;
}

/** A network with a head. Each task says how examples become tokens, and how vectors become losses. */
export abstract class NetworkModel<B extends TokenBatch = TokenBatch, Head extends Site = Site>
  extends Model<B> {
  /** How a classifier's outputs are scored. */
  targets: Targets = new Targets();
  #virtual = 0;

  /** Texts are cut to `maxTokens`. */
  constructor(name: string, readonly network: Network, readonly head: Head, readonly maxTokens: number) {
    super(name, network.architecture, [network.stem, ...network.blocks, head]);
  }

  /** The longest sequence of real tokens that the network has positions for. */
  get capacity(): number {
    return this.network.maxTokens - this.#virtual;
  }

  /** The length to cut to. */
  protected get room(): number {
    return Math.min(this.maxTokens, this.capacity);
  }

  /** Puts `count` virtual tokens, with the ids −1, −2, …, in every sequence. An adapter must then embed them. */
  addVirtualTokens(count: number): void {
    if (count >= this.capacity) {
      throw new TunebookError(
        `Cannot add ${count} virtual tokens to "${this.name}", which takes ${this.capacity} in all: use fewer`,
      );
    }
    this.#virtual += count;
  }

  /** Packs sequences, with any virtual tokens after the opening marker. Sequence s belongs to `examples[s]`. */
  pack(sequences: readonly (Pick<Encoding, "ids"> & Partial<Encoding>)[], examples?: number[]): Tokens {
    const { begin, end } = this.network.tokenizer.special,
      virtual = range(0, this.#virtual).map((i) => -1 - i);
    return packTokens(
      sequences.map(({ ids: given, types = given.map(() => 0) }) => {
        // A tokenizer that adds no markers makes nothing of an empty text.
        const ids = given.length > 0 ? given : [begin ?? end ?? 0], at = ids[0] === begin ? 1 : 0;
        return {
          ids: ids.toSpliced(at, 0, ...virtual),
          types: (given.length > 0 ? types : [0]).toSpliced(at, 0, ...virtual.map(() => 0)),
        };
      }),
      examples,
    );
  }

  forward(pass: Pass, batch: B): Output {
    return this.score(pass, encode(pass, this.network, batch.tokens), batch);
  }

  /** The rest of a forward pass, from the last block's output. */
  abstract score(pass: Pass, hidden: Tensor, batch: B): Output;
}
