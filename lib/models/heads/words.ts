/** The head that predicts words: the next one in a decoder, the masked one in an encoder. */
import { activate, type Activation } from "../../gpu/ops/activation.ts";
import { linear } from "../../gpu/ops/linear.ts";
import { crossEntropy } from "../../gpu/ops/loss.ts";
import { takeRows } from "../../gpu/ops/rows.ts";
import { needsGradient } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear, Norm } from "../layers.ts";
import { range, type Rows } from "../rows.ts";
import { type Pass, runBlocks, Site } from "../site.ts";

/** The vocabulary is read in about this many chunks, each of at least so many words. */
const CHUNKS = 32, LEAST_CHUNK = 128;

/** The dense layer and norm that an encoder puts before its word scores. */
export class WordTransform extends Site<Tensor> {
  constructor(readonly dense: Linear, readonly activation: Activation, readonly norm: Norm) {
    super("feedForward", "head.transform", [dense, norm]);
  }

  protected compute(pass: Pass, x: Tensor, rows: Rows): Tensor {
    return pass.run(this.norm, activate(pass.run(this.dense, x, rows), this.activation), rows);
  }
}

/** Rows of the last block's output, and what to compute for them. By default that is every word's logit. */
export interface WordQuery {
  hidden: Tensor;
  /** Gives the logits of these words alone: [rows, words]. */
  words?: Int32Array;
  /** Gives −log p of each row's target: [rows, 1]. */
  targets?: Int32Array;
}

/** Scores words. Its table is a model's largest tensor, so a probe is never made to copy the whole of it. */
export class WordHead extends Site<WordQuery> {
  constructor(readonly closing: readonly Site<Tensor>[], readonly output: Linear) {
    // It owns the table too, because it reads rows of it without running the layer.
    super("head", "head", [...closing, output, output.weight, output.bias]);
  }

  protected compute(pass: Pass, { hidden, words, targets }: WordQuery, rows: Rows): Tensor {
    const x = runBlocks(pass, this.closing, hidden, rows), adapted = this.output.adapters.length > 0;
    if (!adapted && words) return this.#logits(pass, x, words);
    // A backward pass would keep every chunk, and a plain pass reads the whole table without a copy.
    if (!adapted && !needsGradient(x)) {
      if (targets) return this.#chunkedLosses(pass, x, targets);
      if (pass.options.readRows) return tf.concat(this.#chunks().map((ids) => this.#logits(pass, x, ids)), 1);
    }
    const logits = pass.run(this.output, x, rows);
    if (targets) return tf.reshape(crossEntropy(logits, targets), [-1, 1]);
    return words ? tf.transpose(takeRows(tf.transpose(logits), words)) : logits;
  }

  #chunks(): Int32Array[] {
    const { outputs } = this.output, size = Math.max(LEAST_CHUNK, Math.ceil(outputs / CHUNKS));
    return range(0, Math.ceil(outputs / size))
      .map((c) => new Int32Array(Math.min(size, outputs - c * size)).map((_, i) => c * size + i));
  }

  #logits(pass: Pass, x: Tensor, words: Int32Array): Tensor {
    const { weight, bias } = this.output;
    return tf.tidy(() => {
      const shift = bias && tf.reshape(takeRows(tf.reshape(pass.read(bias), [-1, 1]), words), [-1]);
      return linear(x, pass.readRows(weight, words), shift);
    });
  }

  /** −log p(word) = −log p(word | its chunk) − log p(its chunk), with one chunk's logits alive at a time. */
  #chunkedLosses(pass: Pass, x: Tensor, targets: Int32Array): Tensor {
    const chunks = this.#chunks(), homes = targets.map((target) => Math.floor(target / chunks[0].length));
    const entries = (matrix: Tensor, columns: Int32Array): Tensor =>
      takeRows(tf.reshape(matrix, [-1, 1]), columns.map((column, row) => row * matrix.shape[1]! + column));
    const parts = chunks.map((words, c) =>
      tf.tidy(() => {
        const logits = this.#logits(pass, x, words);
        const local = targets.map((target, row) => homes[row] === c ? target - words[0] : 0);
        const within = tf.reshape(crossEntropy(logits, local), [-1, 1]);
        return { within, logSum: tf.add(within, entries(logits, local)) };
      })
    );
    const across = crossEntropy(tf.concat(parts.map(({ logSum }) => logSum), 1), homes);
    return tf.add(
      entries(tf.concat(parts.map(({ within }) => within), 1), homes),
      tf.reshape(across, [-1, 1]),
    );
  }
}
