/**
 * Modules with any Jacobian J and upstream gradient h, as the appendix has them, for the real estimator to run on.
 * A model holds many copies of the parameters, each with examples of its own, so that one step gives many
 * independent estimates.
 */
import { dot, multiply, type Values } from "../../base/algebra.ts";
import type { Random } from "../../base/random.ts";
import type { Example } from "../../data/dataset.ts";
import { linear } from "../../gpu/ops/linear.ts";
import { takeRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { make } from "../../methods/core/parts.ts";
import { zoop } from "../../methods/zoop/estimator.ts";
import { type Batch, Model, type Output } from "../../models/model.ts";
import { Parameter } from "../../models/parameter.ts";
import { range, rowPerExample } from "../../models/rows.ts";
import { type Pass, Site } from "../../models/site.ts";
import type { Lab } from "../claim.ts";
import { normals } from "../shared/draws.ts";
import { Problem } from "../shared/problem.ts";

/** An example whose module gives y = Jθ, and whose loss is h·y + ½‖y‖². θ is 0. */
export class DataPoint {
  /** g = Jᵀh */
  readonly gradient: Float64Array;
  /** d_eff = ‖J‖²‖h‖² / ‖g‖² */
  readonly dimension: number;

  /** `jacobian` is [outputs, parameters]. */
  constructor(readonly jacobian: Float64Array, readonly upstream: Float64Array) {
    this.gradient = multiply(upstream, jacobian, upstream.length);
    this.dimension = dot(jacobian, jacobian) * dot(upstream, upstream) / dot(this.gradient, this.gradient);
  }
}

/** J and h of independent Gaussian entries. */
export function gaussianPoint(outputs: number, parameters: number, random: Random): DataPoint {
  return new DataPoint(normals(outputs * parameters, random), normals(outputs, random));
}

/** A linear layer on one token x, so that J = I ⊗ xᵀ. */
export function linearPoint(outputs: number, inputs: number, random: Random): DataPoint {
  const x = normals(inputs, random), jacobian = new Float64Array(outputs * outputs * inputs);
  for (let i = 0; i < outputs; i++) jacobian.set(x, (i * outputs + i) * inputs);
  return new DataPoint(jacobian, normals(outputs, random));
}

/** A diagonal J, with h the unit vector of output `along`. */
export function diagonalPoint(diagonal: number[], along: number): DataPoint {
  const jacobian = diagonal.flatMap((value, i) => diagonal.map((_, j) => i === j ? value : 0));
  return new DataPoint(Float64Array.from(jacobian), Float64Array.from(diagonal, (_, i) => +(i === along)));
}

/** h points along J's one weak direction, so that d_eff = 100·(outputs − 1) + 1. */
export function illConditionedPoint(outputs: number): DataPoint {
  return diagonalPoint([...new Array(outputs - 1).fill(1), 0.1], outputs - 1);
}

/** The copies of the parameters in one model. */
const COPIES = 250;

/** Takes each example's place in the population. Consecutive examples share a copy of θ. */
class JacobianSite extends Site<Int32Array> {
  constructor(readonly theta: Parameter, readonly population: readonly DataPoint[]) {
    super("block", theta.name, [theta]);
  }

  protected compute(pass: Pass, kinds: Int32Array): Tensor {
    const { population, theta } = this,
      outputs = population[0].upstream.length,
      batch = kinds.length / COPIES;
    const stacked = tf.tensor(population.flatMap(({ jacobian }) => [...jacobian]), [
      population.length * outputs,
      theta.shape[1],
    ]);
    const every = tf.reshape(linear(pass.read(theta), stacked), [-1, outputs]); // [copies · population, outputs]
    return takeRows(every, kinds.map((kind, i) => Math.floor(i / batch) * population.length + kind));
  }
}

/** Alike modules side by side, whose losses are summed. */
class Copies extends Model {
  constructor(readonly population: readonly DataPoint[], sites: number) {
    const zeros = (): Tensor => tf.zeros([COPIES, population[0].gradient.length]);
    const site = (k: number): Site =>
      new JacobianSite(new Parameter(`theta.${k}`, zeros(), "backbone"), population);
    super("copies", "mlp", range(0, sites).map(site));
  }

  prepare(examples: readonly Example[]): Batch {
    return { examples };
  }

  forward(pass: Pass, { examples }: Batch): Output {
    const kinds = Int32Array.from(examples, ({ label }) => label!), rows = rowPerExample(kinds.length);
    const h = takeRows(tf.tensor(this.population.map(({ upstream }) => [...upstream])), kinds);
    const losses = this.roots.map((site) => {
      const y = pass.run(site, kinds, rows);
      return tf.sum(tf.mul(y, tf.add(h, tf.mul(y, 0.5))), 1);
    });
    return { losses: losses.reduce((sum, loss) => tf.add(sum, loss)) };
  }
}

/** How estimates are made. */
export interface Sampling {
  /** At least this many. */
  estimates: number;
  /** The examples in each, drawn independently from the population. */
  batch?: number;
  /** Zoop's noises for each example. */
  draws?: number;
  sites?: number;
}

/** Independent estimates by Zoop, with no normalisation, of the first module's gradient. */
export async function zoopEstimates(
  population: readonly DataPoint[],
  { estimates, batch = 1, draws = 1, sites = 1 }: Sampling,
  lab: Lab,
): Promise<Values[]> {
  using model = new Copies(population, sites);
  const estimator = make(zoop, { normalize: "none", draws }), size = population[0].gradient.length;
  const random = lab.random("batches", batch, draws), found: Values[] = [];
  for await (const seed of lab.draws(Math.ceil(estimates / COPIES))) {
    const examples = range(0, COPIES * batch).map(() => ({ label: random.below(population.length) }));
    const [all] = await new Problem(model, examples, model.parameters).estimate(estimator, seed);
    const scaled = all.map((value) => value * COPIES); // the step averaged over the examples of every copy
    for (let copy = 0; copy < COPIES; copy++) found.push(scaled.subarray(copy * size, (copy + 1) * size));
  }
  return found;
}
