import { type Tensor, tf } from "../gpu/tf.ts";
import type { Encoding, Tokenizer } from "./checkpoint.ts";
import { packRows, type Rows } from "./rows.ts";
import type { Pass, Site } from "./site.ts";

/** Tokenised sequences, packed. */
export interface Tokens {
  ids: Int32Array;
  types: Int32Array;
  rows: Rows;
}

/** Packs encoded texts. Sequence s belongs to example `examples[s]`, by default s. */
export function packTokens(
  encodings: readonly Pick<Encoding, "ids" | "types">[],
  examples?: number[],
): Tokens {
  return {
    ids: Int32Array.from(encodings.flatMap(({ ids }) => ids)),
    types: Int32Array.from(encodings.flatMap(({ types }) => types)),
    rows: packRows(encodings.map(({ ids }) => ids.length), examples),
  };
}

/** A pretrained network without its head: tokens in, one vector for each out. */
export interface Network {
  readonly architecture: string;
  readonly width: number;
  /** The longest sequence that it takes. */
  readonly maxTokens: number;
  readonly tokenizer: Tokenizer;
  readonly stem: Site<Tokens>;
  readonly blocks: readonly Site<Tensor>[];
}

/** Runs blocks in turn from `x`, which is borrowed. Any slice of a network's blocks will do, which makes a cut. */
export function runBlocks(pass: Pass, blocks: readonly Site<Tensor>[], x: Tensor, rows: Rows): Tensor {
  return blocks.reduce((hidden, block) => {
    const next = pass.run(block, hidden, rows);
    if (hidden !== x && hidden !== next) hidden.dispose();
    return next;
  }, x);
}

/** The last block's output: [tokens, width]. */
export function encode(pass: Pass, network: Network, tokens: Tokens): Tensor {
  return tf.tidy(() =>
    runBlocks(pass, network.blocks, pass.run(network.stem, tokens, tokens.rows), tokens.rows)
  );
}
