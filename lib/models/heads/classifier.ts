/** Tasks that pool a sequence into one vector: classification, regression and choice, of texts or images. */
import type { Example } from "../../data/dataset.ts";
import { crossEntropy } from "../../gpu/ops/loss.ts";
import { takeRows } from "../../gpu/ops/rows.ts";
import type { Tensor } from "../../gpu/tf.ts";
import type { Encoding } from "../checkpoint.ts";
import { checkValues } from "../mlp.ts";
import type { Output } from "../model.ts";
import type { Tokens } from "../network.ts";
import { NetworkModel, type TokenBatch } from "../network_model.ts";
import { packRows, range, selectRows, sequenceOwners } from "../rows.ts";
import type { Pass } from "../site.ts";
import type { ImageStem } from "../stems.ts";
import { labelsOf, optionLogits } from "./losses.ts";
import type { PooledHead } from "./pooled.ts";
import { choicesOf, shorten } from "./sequences.ts";

export { meanPool } from "./losses.ts";
export { descriptionHead, embedTexts, linearHead, PooledHead } from "./pooled.ts";

/** A batch of texts with their classes. */
export interface TextBatch extends TokenBatch {
  targets: Int32Array;
}

/** A network and a pooled head. */
export abstract class PooledModel extends NetworkModel<TextBatch, PooledHead> {
  score(pass: Pass, hidden: Tensor, { tokens, examples }: TextBatch): Output {
    return this.targets.score(this.sequenceLogits(pass, hidden, tokens), examples);
  }

  protected encodeText(text = "", pair?: string): Encoding {
    // A decoder's tokenizer puts nothing between the texts of a pair.
    const second = pair && this.network.kind === "decoder" ? `\n${pair}` : pair;
    return this.network.tokenizer.encode(text, { pair: second, maxTokens: this.room });
  }

  /** The head's output for each sequence. */
  protected sequenceLogits(pass: Pass, hidden: Tensor, { ids, rows }: Tokens): Tensor {
    const owners = sequenceOwners(rows),
      { pooling } = this.head,
      outputRows = packRows(owners.map(() => 1), owners);
    if (pooling === "mean" && ids.every((id) => id >= 0)) {
      return pass.run(this.head, { hidden, tokenRows: rows }, outputRows);
    }
    const pooled = selectRows(
      rows,
      (start, end) =>
        pooling === "mean"
          ? range(start, end).filter((row) => ids[row] >= 0)
          : [pooling === "first" ? start : end - 1],
    );
    return pass.run(
      this.head,
      { hidden: takeRows(hidden, pooled.indices), tokenRows: pooled.rows },
      outputRows,
    );
  }
}

/** Classifies a text or a pair by cross-entropy or, if its head has one output, regresses by squared error. */
export class TextClassifier extends PooledModel {
  prepare(examples: readonly Example[]): TextBatch {
    const encodings = examples.map(({ text, pair }) => this.encodeText(text, pair));
    return {
      examples,
      truncated: encodings.filter(({ truncated }) => truncated).length,
      tokens: this.pack(encodings),
      targets: labelsOf(examples),
    };
  }
}

/** The same for images. */
export class ImageClassifier extends PooledModel {
  prepare(examples: readonly Example[]): TextBatch {
    const stem = this.network.stem as ImageStem;
    checkValues(this.name, examples, stem.given.reduce((size, side) => size * side));
    return {
      examples,
      tokens: stem.pack(examples.map(({ values }) => values!)),
      targets: labelsOf(examples),
    };
  }
}

/** Scores the question paired with each choice, and takes cross-entropy over those scores. */
export class PairChooser extends PooledModel {
  prepare(examples: readonly Example[]): TextBatch {
    const groups = examples.map((example) => {
      const question = [example.text, example.pair].filter(Boolean).join("\n");
      return choicesOf(example).map((choice) => this.#encodeChoice(question, choice));
    });
    return {
      examples,
      truncated: groups.filter((group) => group.some(({ truncated }) => truncated)).length,
      tokens: this.pack(groups.flat(), groups.flatMap((group, i) => group.map(() => i))),
      targets: labelsOf(examples),
    };
  }

  #encodeChoice(question: string, choice: string): Encoding {
    const second = this.network.kind === "decoder" ? `\n${choice}` : choice;
    const { fitted, truncated } = shorten(
      [question],
      ([text]) => this.network.tokenizer.encode(text, { pair: second }),
      this,
      this.room,
    );
    return { ...fitted, truncated };
  }

  override score(pass: Pass, hidden: Tensor, { tokens, examples, targets }: TextBatch): Output {
    const counts = examples.map(({ choices }) => choices!.length);
    const logits = optionLogits(this.sequenceLogits(pass, hidden, tokens), counts);
    return { losses: crossEntropy(logits, targets), logits };
  }
}
