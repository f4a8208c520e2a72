/** The head that predicts words: the next one in a decoder, the masked one in an encoder. */
import { activate, type Activation } from "../../gpu/ops/activation.ts";
import { linear } from "../../gpu/ops/linear.ts";
import { crossEntropy } from "../../gpu/ops/loss.ts";
import { SliceRows, takeRows } from "../../gpu/ops/rows.ts";
import { softCap } from "../../gpu/ops/soft_cap.ts";
import { chunkedWordLosses, chunksOf, wordLosses } from "../../gpu/ops/word_loss.ts";
import { isRecording, needsGradient } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear, Norm } from "../layers.ts";
import type { Rows } from "../rows.ts";
import { type Pass, runBlocks, Site } from "../site.ts";

const wordsFrom = (first: number, count: number): Int32Array =>
  new Int32Array(count).map((_, i) => first + i);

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
  /** `cap` is the soft cap on the logits. */
  constructor(readonly closing: readonly Site<Tensor>[], readonly output: Linear, readonly cap?: number) {
    // It owns the table too, because it reads rows of it without running the layer.
    super("head", "head", [...closing, output, output.weight, output.bias]);
  }

  protected compute(pass: Pass, { hidden, words, targets }: WordQuery, rows: Rows): Tensor {
    const x = runBlocks(pass, this.closing, hidden, rows), adapted = this.output.adapters.length > 0;
    if (!adapted && words) return this.#logits(pass, x, words);
    if (!adapted && targets) return this.#losses(pass, x, targets);
    if (!adapted && pass.options.readRows && !needsGradient(x)) {
      return tf.concat(
        chunksOf(this.output.outputs).map(([first, count]) => this.#logits(pass, x, wordsFrom(first, count))),
        1,
      );
    }
    const logits = softCap(pass.run(this.output, x, rows), this.cap);
    if (targets) return tf.reshape(crossEntropy(logits, targets), [-1, 1]);
    return words ? tf.transpose(takeRows(tf.transpose(logits), words)) : logits;
  }

  #logits(pass: Pass, x: Tensor, words: Int32Array): Tensor {
    const { weight, bias } = this.output;
    return tf.tidy(() => {
      const shift = bias && tf.reshape(takeRows(tf.reshape(pass.read(bias), [-1, 1]), words), [-1]);
      return softCap(linear(x, pass.readRows(weight, words), shift), this.cap);
    });
  }

  #losses(pass: Pass, x: Tensor, targets: Int32Array): Tensor {
    const { weight } = this.output,
      bias = this.output.bias && pass.read(this.output.bias),
      { readRows } = pass.options;
    if (isRecording() || !readRows) {
      return wordLosses(x, { weight: pass.read(weight), bias }, targets, this.cap);
    }
    return chunkedWordLosses(
      x,
      (first, count) => ({
        weight: readRows(weight, wordsFrom(first, count)) ??
          SliceRows({ x: pass.read(weight) }, { first, count }),
        bias: bias && tf.slice(bias, first, count),
      }),
      weight.shape,
      targets,
      this.cap,
    );
  }
}
