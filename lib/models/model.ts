import type { Dataset, Example } from "../data/dataset.ts";
import type { Tensor } from "../gpu/tf.ts";
import type { Parameter } from "./parameter.ts";
import { parametersIn, type Pass, type Site, sitesIn } from "./site.ts";

/** Examples made ready for one model. It holds host arrays only, so it needs no disposal. */
export interface Batch {
  readonly examples: readonly Example[];
  /** How many of them were cut to fit the model. */
  readonly truncated?: number;
}

/** The result of one forward pass. */
export type Output = {
  /** The loss of each example: [examples]. */
  losses: Tensor;
  /** The score of each class, [examples, classes], where the task has classes. */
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

  abstract prepare(examples: readonly Example[]): B;

  /** Call it inside `tf.tidy`. */
  abstract forward(pass: Pass, batch: B): Output;

  /** Frees the weights. */
  [Symbol.dispose](): void {
    for (const parameter of this.parameters) parameter.dispose();
  }
}

/** What a model must know of the data to build its head. */
export type Task = Omit<Dataset, "train" | "test" | "report">;

/** A recipe for a model. Each run loads its own copy, so training never changes what the caller holds. */
export interface ModelSource {
  readonly name: string;
  load(task: Task, seed: number): Model | Promise<Model>;
}
