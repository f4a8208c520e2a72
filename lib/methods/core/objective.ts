import { TunebookError } from "../../base/errors.ts";
import { mean } from "../../base/statistics.ts";
import type { Example } from "../../data/dataset.ts";
import { owned, valuesOf } from "../../gpu/memory.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Batch, Model } from "../../models/model.ts";
import { Pass } from "../../models/site.ts";

/** The passes that a run has made through the network. */
export interface PassCounts {
  forwardPasses: number;
  backwardPasses: number;
}

/** A loss or gradient was not finite. It is thrown before the step changes anything. */
export class DivergedError extends TunebookError {
  constructor(what: string, value: number | string, fix = 'lower "learningRate"') {
    super(
      `Cannot take the step: the ${what} is ${value}. The weights are as before it; ${fix}`,
    );
  }
}

/** What a forward-only method can minimise. */
export const OBJECTIVES = ["loss", "accuracy", "f1", "matthews", "perplexity"] as const;
export type ObjectiveName = typeof OBJECTIVES[number];

/** What a model makes of one example. */
export interface Scored {
  loss: number;
  /** The score of each class or choice, or the one prediction of a regression. */
  logits?: number[];
  /** In language modelling, the number of tokens that the loss is the mean of. */
  tokens?: number;
}

/** A number to minimise for each example, in place of its loss. A metric of the whole batch gives all the same. */
export type Measure = (scored: readonly Scored[], examples: readonly Example[]) => number[];

/** Runs one batch, and reads the result. */
export async function scoreBatch(model: Model, batch: Batch, pass: Pass = new Pass()): Promise<Scored[]> {
  const output = tf.tidy(() => model.forward(pass, batch));
  using _ = owned(output);
  const losses = await output.losses.data(), logits = await output.logits?.array() as number[][] | undefined;
  return Array.from(losses, (loss, i) => ({
    loss,
    logits: logits?.[i].slice(0, batch.examples[i]?.choices?.length),
    ...batch.predictedTokens && { tokens: batch.predictedTokens[i] },
  }));
}

/** The loss of one model on one batch. Methods evaluate it only through here, so every pass is counted. */
export class Objective {
  constructor(
    readonly model: Model,
    readonly batch: Batch,
    readonly counts: PassCounts = { forwardPasses: 0, backwardPasses: 0 },
    readonly measure?: Measure,
  ) {}

  get size(): number {
    return this.batch.examples.length;
  }

  /** The same examples, at most `size` at a time. With 0 it is the only piece. */
  pieces(size: number): Objective[] {
    if (size === 0 || size >= this.size) return [this];
    const { model, batch: { examples }, counts, measure } = this;
    return Array.from({ length: Math.ceil(examples.length / size) }, (_, i) => {
      const batch = model.prepare(examples.slice(i * size, (i + 1) * size), { lossOnly: !measure });
      return new Objective(model, batch, counts, measure);
    });
  }

  /** Each example's loss as a tensor, for differentiation. Call it inside `tf.tidy` or on a tape. */
  forward(pass: Pass): Tensor {
    this.counts.forwardPasses++;
    return this.model.forward(pass, this.batch).losses;
  }

  /** Each example's loss, or its `measure` if there is one, checked to be finite. */
  async losses(pass: Pass = new Pass()): Promise<Float32Array> {
    if (!this.measure) return finite(await valuesOf(() => this.forward(pass)));
    this.counts.forwardPasses++;
    const scored = await scoreBatch(this.model, this.batch, pass);
    finite(Float32Array.from(scored, ({ loss }) => loss)); // a count of right answers would hide a NaN
    return finite(Float32Array.from(this.measure(scored, this.batch.examples)));
  }

  /** The mean loss. */
  async loss(pass?: Pass): Promise<number> {
    return mean(await this.losses(pass));
  }
}

/** Returns `losses`, or throws a {@link DivergedError}. */
export function finite(losses: Float32Array): Float32Array {
  const bad = losses.find((loss) => !Number.isFinite(loss));
  if (bad !== undefined) throw new DivergedError("loss", bad);
  return losses;
}
