import type { Dataset, Example } from "../data/dataset.ts";
import { capabilities } from "../gpu/capabilities.ts";
import type { Tensor } from "../gpu/tf.ts";
import type { Parameter } from "./parameter.ts";
import { parametersIn, type Pass, type Site, sitesIn } from "./site.ts";

/**
 * Examples made ready for one model. It holds host arrays only, so it needs no disposal.
 *
 * @internal
 */
export interface Batch {
  readonly examples: readonly Example[];
  /** How many of them were cut to fit the model. */
  readonly truncated?: number;
  /** In language modelling, the number of tokens that each example's loss is the mean of. */
  readonly predictedTokens?: readonly number[];
}

/**
 * The result of one forward pass.
 *
 * @internal
 */
export type Output = {
  /** The loss of each example: [examples]. */
  losses: Tensor;
  /**
   * The score of each class, [examples, classes]; of each choice, [examples, most choices], very low where an example
   * has fewer; or the prediction of a regression, [examples, 1].
   */
  logits?: Tensor;
};

/** Anything that can be trained: a tree of sites, and a loss for each example. */
export abstract class Model<B extends Batch = Batch> implements Disposable {
  /** `roots` are the top-level sites, in the order they run. */
  constructor(readonly name: string, readonly architecture: string, readonly roots: readonly Site[]) {}

  /** Every site, those of adapters included. */
  get sites(): Site[] {
    return sitesIn(this.roots);
  }

  /** Every parameter, those of adapters included. */
  get parameters(): Parameter[] {
    return parametersIn(this.roots);
  }

  /** With `lossOnly`, a model may leave out the work that only the logits need. */
  abstract prepare(examples: readonly Example[], options?: { lossOnly?: boolean }): B;

  /** Call it inside `tf.tidy`. */
  abstract forward(pass: Pass, batch: B): Output;

  /** Frees the weights. */
  [Symbol.dispose](): void {
    for (const parameter of this.parameters) parameter.dispose();
    capabilities().trim?.();
  }
}

/**
 * What a model must know of the data to build its head.
 *
 * @internal
 */
export type Task = Omit<Dataset, "train" | "test" | "report">;

/** A recipe for a model. Each run loads its own copy, so training never changes what the caller holds. */
export interface ModelSource {
  /** What runs and reports call it. */
  readonly name: string;
  /** Builds a new copy, with a head for the task. */
  load(task: Task, seed: number): Model | Promise<Model>;
}
