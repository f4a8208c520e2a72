/** Heads that turn the vectors of a sequence into one row of logits. */
import type { TaskKind } from "../../data/dataset.ts";
import { unitRows } from "../../gpu/ops/norm.ts";
import { takeRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Linear } from "../layers.ts";
import { encode, type Network, packTokens } from "../network.ts";
import { Parameter } from "../parameter.ts";
import { type Pooling, poolingOf } from "../pooling.ts";
import { type Rows, selectRows } from "../rows.ts";
import { Pass, runBlocks, Site } from "../site.ts";
import { type Dense, loadDense, runDense } from "./dense.ts";
import { meanPool } from "./losses.ts";

/** The factor on cosines that sentence encoders are trained with. */
const COSINE_SCALE = 20;

/** Pooled vectors of texts, scaled to length 1: [texts, width]. */
export function embedTexts(network: Network, texts: readonly string[]): Tensor {
  const tokens = packTokens(
    texts.map((text) => network.tokenizer.encode(text, { maxTokens: network.maxTokens })),
  );
  const pass = new Pass(), { rows } = tokens;
  const pooling = poolingOf(network.weights.checkpoint);
  return tf.tidy(() => {
    const hidden = runBlocks(pass, network.closing, encode(pass, network, tokens), rows);
    if (pooling === "mean") return unitRows(meanPool(hidden, rows));
    return unitRows(
      takeRows(hidden, selectRows(rows, (start, end) => [pooling === "first" ? start : end - 1]).indices),
    );
  });
}

/** What a pooled head has besides its last layer. */
export interface PooledParts {
  /** Which tokens of a sequence it is given. By default all, for their mean. */
  pooling?: Pooling;
  closing?: readonly Site<Tensor>[];
  /** A layer before the last. */
  dense?: Dense;
  /** The `transformers` class that computes the same, if there is one. */
  modelClass?: string;
  /** What its outputs stand for. */
  labels?: readonly string[];
  /** Whether an example may have several of them. */
  multilabel?: boolean;
}

/** Turns token vectors into one row of logits for each sequence. */
export class PooledHead extends Site<{ hidden: Tensor; tokenRows: Rows }> {
  constructor(readonly classifier: Linear, readonly cosine: boolean, readonly parts: PooledParts = {}) {
    super("head", "head", [...parts.closing ?? [], parts.dense?.layer, parts.dense?.norm, classifier]);
  }

  get pooling(): NonNullable<PooledParts["pooling"]> {
    return this.parts.pooling ?? "mean";
  }

  protected compute(
    pass: Pass,
    { hidden, tokenRows }: { hidden: Tensor; tokenRows: Rows },
    rows: Rows,
  ): Tensor {
    const { closing = [], dense } = this.parts;
    const pooled = meanPool(runBlocks(pass, closing, hidden, tokenRows), tokenRows);
    const features = dense ? runDense(pass, dense, pooled, rows) : pooled;
    return pass.run(this.classifier, this.cosine ? tf.mul(unitRows(features), COSINE_SCALE) : features, rows);
  }
}

/** Logits are cosines to each class's embedded description, so the model is useful before any training. */
export function descriptionHead(network: Network, descriptions: readonly string[]): PooledHead {
  const pooling = poolingOf(network.weights.checkpoint);
  const weight = new Parameter("classifier.weight", embedTexts(network, descriptions), "fixed");
  return new PooledHead(new Linear("classifier", weight), true, { closing: network.closing, pooling });
}

/** A new linear layer on the pooled tokens. It starts at zero, where every class is equally likely. */
export function linearHead(network: Network, classes: number): PooledHead {
  const pooling = poolingOf(network.weights.checkpoint);
  const weight = new Parameter("classifier.weight", tf.zeros([classes, network.width]), "head");
  const bias = new Parameter("classifier.bias", tf.zeros([classes]), "head");
  return new PooledHead(new Linear("classifier", weight, bias), false, { closing: network.closing, pooling });
}

/** The layers of the architecture's classifier of sequences or, with `ofTokens`, of tokens. */
function layersOf({ classifier, weights }: Network, ofTokens: boolean): Network["classifier"] {
  if (!ofTokens) return classifier;
  return {
    name: weights.naming.family === "GPT2" ? "classifier" : classifier.name.split(".")[0],
    bias: true,
    dense: weights.naming.family === "ModernBert" ? classifier.dense : undefined,
  };
}

/** If the checkpoint has a classifier for these labels, the row of it for each. No labels means one output. */
export function savedClassRows(
  network: Network,
  labels: readonly string[],
  ofTokens = false,
): Int32Array | undefined {
  const { weights } = network, { shapes, config } = weights.checkpoint;
  const key = weights.find(`${layersOf(network, ofTokens).name}.weight`), outputs = labels.length || 1;
  if (!key || shapes.get(key)![0] !== outputs || /ForToken/.test(String(config.architectures)) !== ofTokens) {
    return undefined;
  }
  const saved = Object.values(config.id2label ?? {}).map((label) => String(label).toLowerCase());
  if (outputs === 1 || saved.every((label) => /^label_\d+$/.test(label))) {
    return new Int32Array(outputs).map((_, i) => i);
  }
  const rows = Int32Array.from(labels, (label) => saved.indexOf(label.toLowerCase()));
  return rows.includes(-1) ? undefined : rows;
}

/** The head of the architecture's classifier in `transformers`: the checkpoint's own if it fits, or a new one. */
export async function transformersHead(
  network: Network,
  labels: readonly string[],
  seed: number,
  task?: TaskKind,
): Promise<PooledHead> {
  const { weights, width, kind, closing } = network, ofTokens = task === "tokens";
  const { name, bias, dense, pooling } = layersOf(network, ofTokens);
  const outputs = labels.length || 1, saved = savedClassRows(network, labels, ofTokens);
  const subject = ofTokens ? "Token" : kind === "vision" ? "Image" : "Sequence";
  const adopt = (name: string, tensor: Tensor, inHead: boolean): Parameter =>
    weights.adopt(name, tensor, "head", { name, shape: tensor.shape, inHead });
  const last = async (name: string, shape: number[]): Promise<Parameter> => {
    if (!saved) return adopt(name, tf.zeros(shape), true);
    const parameter = await weights.parameter(name, shape, { role: "head", inHead: true });
    parameter.assign(
      tf.tidy(() => tf.reshape(takeRows(tf.reshape(parameter.tensor, [outputs, -1]), saved), shape)),
    );
    return parameter;
  };
  const weight = await last(`${name}.weight`, [outputs, width]);
  return new PooledHead(
    new Linear(name, weight, bias ? await last(`${name}.bias`, [outputs]) : undefined),
    false,
    {
      pooling: ofTokens ? "mean" : pooling ?? (kind === "decoder" ? "last" : "first"),
      closing,
      dense: dense && await loadDense(network, dense, seed),
      modelClass: `${weights.naming.family}For${subject}Classification`,
      labels,
      multilabel: task === "multilabel",
    },
  );
}
