import { TunebookError } from "../base/errors.ts";
import { valuesOf } from "../gpu/memory.ts";
import type { Tensor } from "../gpu/tf.ts";
import type { Batch, Model } from "../models/model.ts";
import { Pass } from "../models/site.ts";

/** The passes that a run has made through the network. */
export interface PassCounts {
  forwardPasses: number;
  backwardPasses: number;
}

/** A loss or gradient was not finite. It is thrown before the step changes anything. */
export class DivergedError extends TunebookError {
  constructor(what: string, value: number) {
    super(
      `Cannot take the step: the ${what} is ${value}. The weights are as before it; lower "learningRate"`,
    );
  }
}

/** The mean of some numbers, in float64. */
export function mean(values: ArrayLike<number>): number {
  return Array.from(values).reduce((sum, value) => sum + value, 0) / values.length;
}

/** The loss of one model on one batch. Methods evaluate it only through here, so every pass is counted. */
export class Objective {
  constructor(
    readonly model: Model,
    readonly batch: Batch,
    readonly counts: PassCounts = { forwardPasses: 0, backwardPasses: 0 },
  ) {}

  get size(): number {
    return this.batch.examples.length;
  }

  /** Each example's loss as a tensor, for differentiation. Call it inside `tf.tidy` or on a tape. */
  forward(pass: Pass): Tensor {
    this.counts.forwardPasses++;
    return this.model.forward(pass, this.batch).losses;
  }

  /** Each example's loss, checked to be finite. */
  async losses(pass: Pass = new Pass()): Promise<Float32Array> {
    return finite(await valuesOf(() => this.forward(pass)));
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
