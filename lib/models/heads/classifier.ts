/** Classifies a text by the mean of its token vectors. */
import type { Example } from "../../data/dataset.ts";
import { crossEntropy } from "../../gpu/ops/loss.ts";
import { unitRows } from "../../gpu/ops/norm.ts";
import { sumRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Linear } from "../layers.ts";
import { type Batch, Model, type Output } from "../model.ts";
import { encode, type Network, packTokens, type Tokens } from "../network.ts";
import { Parameter } from "../parameter.ts";
import { rowPerExample, type Rows } from "../rows.ts";
import { Pass, Site } from "../site.ts";

/** The factor on cosines that sentence encoders are trained with. */
const COSINE_SCALE = 20;

/** The mean of each sequence's rows: [sequences, width]. */
export function meanPool(hidden: Tensor, { offsets, owners }: Rows): Tensor {
  const lengths = Float32Array.from(offsets.subarray(1), (end, s) => end - offsets[s]);
  return tf.div(sumRows(hidden, owners, lengths.length), tf.tensor(lengths, [lengths.length, 1]));
}

/** Mean-pooled vectors of texts, scaled to length 1: [texts, width]. */
export function embedTexts(network: Network, texts: readonly string[]): Tensor {
  const tokens = packTokens(
    texts.map((text) => network.tokenizer.encode(text, { maxTokens: network.maxTokens })),
  );
  return tf.tidy(() => unitRows(meanPool(encode(new Pass(), network, tokens), tokens.rows)));
}

/** Turns token vectors into one row of logits for each text. */
export class PooledHead extends Site<{ hidden: Tensor; tokenRows: Rows }> {
  constructor(readonly classifier: Linear, readonly cosine: boolean) {
    super("head", "head", [classifier]);
  }

  protected compute(
    pass: Pass,
    { hidden, tokenRows }: { hidden: Tensor; tokenRows: Rows },
    rows: Rows,
  ): Tensor {
    const pooled = meanPool(hidden, tokenRows);
    return pass.run(this.classifier, this.cosine ? tf.mul(unitRows(pooled), COSINE_SCALE) : pooled, rows);
  }
}

/** Logits are cosines to each class's embedded description, so the model is useful before any training. */
export function descriptionHead(network: Network, descriptions: readonly string[]): PooledHead {
  const weight = new Parameter("classifier.weight", embedTexts(network, descriptions), "fixed");
  return new PooledHead(new Linear("classifier", weight), true);
}

/** A new linear layer. It starts at zero, where every class is equally likely. */
export function linearHead(network: Network, classes: number): PooledHead {
  const weight = new Parameter("classifier.weight", tf.zeros([classes, network.width]), "head");
  const bias = new Parameter("classifier.bias", tf.zeros([classes]), "head");
  return new PooledHead(new Linear("classifier", weight, bias), false);
}

/** A batch of texts with their classes. */
export interface TextBatch extends Batch {
  tokens: Tokens;
  targets: Int32Array;
}

/** A network and a head, trained by cross-entropy. */
export class TextClassifier extends Model<TextBatch> {
  constructor(
    name: string,
    readonly network: Network,
    readonly head: PooledHead,
    readonly maxTokens: number,
  ) {
    super(name, network.architecture, [network.stem, ...network.blocks, head]);
  }

  prepare(examples: readonly Example[]): TextBatch {
    const { network: { tokenizer }, maxTokens } = this;
    const encodings = examples.map(({ text = "", pair }) => tokenizer.encode(text, { pair, maxTokens }));
    return {
      examples,
      truncated: encodings.filter(({ truncated }) => truncated).length,
      tokens: packTokens(encodings),
      targets: Int32Array.from(examples, ({ label }) => label ?? 0),
    };
  }

  forward(pass: Pass, batch: TextBatch): Output {
    return this.score(pass, encode(pass, this.network, batch.tokens), batch);
  }

  /** The rest of a forward pass, from the last block's output. */
  score(pass: Pass, hidden: Tensor, { tokens, targets }: TextBatch): Output {
    const logits = pass.run(this.head, { hidden, tokenRows: tokens.rows }, rowPerExample(targets.length));
    return { losses: crossEntropy(logits, targets), logits };
  }
}
