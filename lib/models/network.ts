import { TunebookError } from "../base/errors.ts";
import type { Activation } from "../gpu/ops/activation.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import type { Encoding, Tokenizer } from "./checkpoint.ts";
import type { WordHead } from "./heads/words.ts";
import { packRows, type Rows } from "./rows.ts";
import { type Pass, runBlocks, type Site } from "./site.ts";
import type { NormKind, Weights } from "./weights.ts";

/** Tokenised sequences, packed. */
export interface Tokens {
  ids: Int32Array;
  types: Int32Array;
  rows: Rows;
  /** In place of ids, the pixels of images: [images · patches, pixels in a patch]. */
  patches?: Float32Array;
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

/**
 * Packs a padded batch as `transformers` makes it, dropping the tokens where `mask` is 0. Positions count from each
 * sequence's first real token, whichever side is padded.
 */
export function packPadded(
  ids: readonly ArrayLike<number>[],
  mask: readonly ArrayLike<number>[],
  types?: readonly ArrayLike<number>[],
): Tokens {
  const alike = (other: typeof ids): boolean =>
    other.length === ids.length && other.every(({ length }, s) => length === ids[s].length);
  if (!alike(mask) || !alike(types ?? ids)) {
    throw new TunebookError("Cannot pack the batch: give the ids, the mask and the types the same shape");
  }
  return packTokens(ids.map((sequence, s) => {
    const real = (values: ArrayLike<number>): number[] => Array.from(values).filter((_, t) => mask[s][t]);
    const kept = real(sequence);
    if (kept.length === 0) {
      throw new TunebookError(`Cannot pack sequence ${s}: it is all padding; leave it out`);
    }
    return { ids: kept, types: types ? real(types[s]) : kept.map(() => 0) };
  }));
}

/** What an architecture builds from a config. */
export interface Body {
  /** In a `decoder` each token sees only those before it. */
  readonly kind: "encoder" | "decoder" | "vision";
  /** The width of the vectors that a head reads. */
  readonly width: number;
  /** The longest sequence that it takes. */
  readonly maxTokens: number;
  readonly stem: Site<Tokens>;
  readonly blocks: readonly Site<Tensor>[];
  /** What follows the last block, such as a norm. These sites lie in the head, which runs them on the rows it needs. */
  readonly closing: readonly Site<Tensor>[];
  /** Loads the head that predicts words, and names its class. Absent if the checkpoint has none. */
  readonly words?: { modelClass: string; load(): Promise<WordHead> };
  /** The layers of the `transformers` classifier: perhaps a dense one, then the last. */
  readonly classifier: { dense?: DenseLayer; name: string; bias: boolean; pooling?: "mean" };
}

/** The layer between the pooled vector and the classes. By default it has a bias and tanh, and no norm after it. */
export interface DenseLayer {
  name: string;
  inHead: boolean;
  bias?: boolean;
  activation?: Activation;
  norm?: NormKind & { name: string };
}

/** A network without its head: tokens in, one vector for each out. */
export interface Network extends Body {
  readonly architecture: string;
  readonly tokenizer: Tokenizer;
  /** Its checkpoint, and where each parameter lies in it. */
  readonly weights: Weights;
}

/** The last block's output: [tokens, width]. */
export function encode(pass: Pass, network: Network, tokens: Tokens): Tensor {
  return tf.tidy(() =>
    runBlocks(pass, network.blocks, pass.run(network.stem, tokens, tokens.rows), tokens.rows)
  );
}
