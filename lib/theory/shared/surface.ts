/** Losses known in closed form, on which claims run the estimators that train. */
import { dot, type Values } from "../../base/algebra.ts";
import { owned, valuesOf } from "../../gpu/memory.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { sgd } from "../../methods/baselines/optimizers.ts";
import { descend } from "../../methods/core/descent.ts";
import { type Estimator, make, type Step } from "../../methods/core/parts.ts";
import { State } from "../../methods/core/state.ts";
import type { Parameter } from "../../models/parameter.ts";
import { FunctionObjective, joined, VectorModel } from "../../train/minimize/problem.ts";
import type { Lab } from "../claim.ts";

const SGD = make(sgd);

/** A loss in float64, of a point in float32. */
export type Loss = (x: Values) => number;

/** A point, made of one tensor for each piece. Each estimate may have a loss of its own, as each batch does. */
export class Surface implements Disposable {
  readonly model: VectorModel;
  readonly #trainable: Parameter[];

  constructor(...pieces: Float32Array[]) {
    this.model = new VectorModel(pieces, "mezo");
    this.#trainable = this.model.parameters;
  }

  step(loss: Loss, seed: number, rate = 0): Step {
    const objective = new FunctionObjective(this.model, loss), trainable = this.#trainable;
    return { objective, trainable, seed, rate, index: 0, plannedSteps: 1, state: new State() };
  }

  /** One estimate of the gradient. */
  async estimate(estimator: Estimator, loss: Loss, seed: number): Promise<Float32Array> {
    const estimate = await estimator(this.step(loss, seed));
    const pieces: Tensor[] = [];
    estimate.forEach((_, gradient) => pieces.push(tf.keep(gradient.dense())));
    using _pieces = owned(pieces);
    return await valuesOf(() => joined(pieces));
  }

  /** Takes one training step, and returns the new point. */
  async descend(estimator: Estimator, loss: Loss, seed: number, rate: number): Promise<Float32Array> {
    await descend(this.step(loss, seed, rate), estimator, SGD);
    return await this.model.point();
  }

  [Symbol.dispose](): void {
    this.model[Symbol.dispose]();
  }
}

/** The size of a batch's departure from the true gradient. */
const BATCH_NOISE = 0.5;

/**
 * L(x) = u·x + ½·Σ x_i² over the first `rank` coordinates, studied at x = 0, so ℓ = 1 and ‖∇L‖ = 1. A batch's
 * gradient is u ± w/2, with u and w orthonormal and within the first `span` coordinates.
 */
export class Quadratic {
  /** E‖g‖² */
  static readonly BATCH_SQUARE: number = 1 + BATCH_NOISE ** 2;
  readonly u: Float64Array;
  readonly w: Float64Array;

  constructor(readonly dimensions: number, readonly rank: number = dimensions, span: number = rank) {
    this.u = new Float64Array(dimensions).fill(span ** -0.5, 0, span);
    this.w = new Float64Array(dimensions).fill(Math.SQRT1_2, 0, 1).fill(-Math.SQRT1_2, 1, 2);
  }

  loss(x: Values, gradient: Values = this.u): number {
    const curved = x.subarray(0, this.rank);
    return dot(gradient, x) + dot(curved, curved) / 2;
  }

  /** L(−η·ĝ) − L(0) */
  change(estimate: Float32Array, rate: number): number {
    return this.loss(Float64Array.from(estimate, (value) => -rate * value));
  }

  /** Estimates on fresh batches, each with its batch's true gradient. */
  async draw(
    estimator: Estimator,
    draws: number,
    lab: Lab,
  ): Promise<{ estimate: Float32Array; g: Values }[]> {
    using surface = new Surface(new Float32Array(this.dimensions));
    const batches = [1, -1].map((sign) => this.u.map((u, i) => u + sign * BATCH_NOISE * this.w[i]));
    const random = lab.random("batches"), results = [];
    for await (const seed of lab.draws(draws)) {
      const g = batches[random.below(2)];
      results.push({ estimate: await surface.estimate(estimator, (x) => this.loss(x, g), seed), g });
    }
    return results;
  }
}
