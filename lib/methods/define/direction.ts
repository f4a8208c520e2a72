/** The directions that a user's `gradient` works with: weighted sums, of which no term is stored by being in one. */
import { sum } from "../../base/statistics.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { type Distribution, stream } from "../../gpu/noise.ts";
import { AddScaled, Dot } from "../../gpu/ops/update.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Parameter } from "../../models/parameter.ts";
import { LazyNoise, LazyStored, LazyTensor } from "../core/lazy_tensor.ts";
import { DivergedError } from "../core/objective.ts";
import type { Direction } from "./definition.ts";
import { callNow, checkedTensor, refuse } from "./guard.ts";

/** The step that a direction belongs to. */
export interface Space {
  readonly where: string;
  readonly trainable: readonly Parameter[];
}

/** Seeded noise, or a function that gives a parameter's part if it has one. */
type Source =
  | { seed: string; distribution: Distribution }
  | ((parameter: Parameter) => LazyTensor | undefined);

/** Σ factor · part, where each part is made when it is needed and freed at once. */
class LazySum extends LazyTensor {
  constructor(
    shape: number[],
    readonly parts: readonly (() => LazyTensor | undefined)[],
    readonly factor = 1,
  ) {
    super(shape);
  }

  addTo(base: Tensor, scale: number, overwrite?: boolean): Tensor {
    // A part may read the weight that is being overwritten, so the sum is formed first.
    return tf.tidy(() => AddScaled({ base, x: this.dense() }, { keep: 1, scale, overwrite }));
  }

  times(factor: number): LazySum {
    return new LazySum(this.shape, this.parts, this.factor * factor);
  }

  override dense(): Tensor {
    let total: Tensor | undefined;
    for (const make of this.parts) {
      const earlier = total;
      total = tf.tidy(() => {
        const part = make()?.times(this.factor);
        return earlier ? part?.addTo(earlier, 1, true) ?? earlier : part?.dense();
      });
      if (total !== earlier) earlier?.dispose();
    }
    return total ?? tf.fill(this.shape, 0);
  }
}

/** A {@link Direction}, as the estimator sees it. */
export class WeightedSum implements Direction {
  constructor(readonly space: Space, readonly terms: readonly { source: Source; weight: number }[]) {}

  /** A user's value as a direction of this step. `what` is such as "its result". */
  static of(space: Space, given: unknown, what: string): WeightedSum {
    if (!(given instanceof WeightedSum)) {
      const fix = given instanceof Promise
        ? "await it"
        : "make one with direction() or exact(), and times, plus and map";
      return refuse(space.where, `${what} is not a direction; ${fix}`);
    }
    if (given.space === space) return given;
    return refuse(space.where, `${what} is a direction of another step; keep tensors in the state of "step"`);
  }

  /** Whether it is only noise, and so cannot fail when it is formed. */
  get seeded(): boolean {
    return this.terms.every(({ source }) => typeof source !== "function");
  }

  /** One parameter's part. It holds no tensor. */
  partOf(parameter: Parameter): LazyTensor {
    const { name, shape } = parameter;
    const draws = this.terms.flatMap(({ source, weight }) =>
      typeof source === "function" ? [] : [{ stream: stream(source.seed, name, source.distribution), weight }]
    );
    if (this.seeded) return new LazyNoise(shape, draws);
    const parts = this.terms.flatMap(({ source, weight }) =>
      typeof source === "function" ? [() => source(parameter)?.times(weight)] : []
    );
    return new LazySum(shape, draws.length > 0 ? [...parts, () => new LazyNoise(shape, draws)] : parts);
  }

  times(factor: number): Direction {
    if (typeof factor !== "number") refuse(this.space.where, "give times a number, and await each loss");
    const terms = this.terms.map(({ source, weight }) => ({ source, weight: weight * factor }));
    const bad = terms.find(({ weight }) => !Number.isFinite(Math.fround(weight)));
    if (!bad) return new WeightedSum(this.space, terms);
    throw new DivergedError(
      `factor of a direction in ${this.space.where}`,
      Math.fround(bad.weight),
      CHECK_THE_CODE,
    );
  }

  plus(other: Direction): Direction {
    const { terms } = WeightedSum.of(this.space, other, "the argument of plus");
    return new WeightedSum(this.space, [...this.terms, ...terms]);
  }

  map(change: Parameters<Direction["map"]>[0]): Direction {
    const source = (parameter: Parameter): LazyTensor => {
      const { name, shape, tensor } = parameter, where = `a map in ${this.space.where} for "${name}"`;
      const changed = tf.tidy(() => {
        const values = this.partOf(parameter).dense();
        const result = callNow(where, () => change(values, { name, weight: tensor.clone() }));
        return checkedTensor(where, "its result", result, shape).clone();
      });
      return new LazyStored(shape, changed);
    };
    return new WeightedSum(this.space, [{ source, weight: 1 }]);
  }

  async dot(other: Direction): Promise<number> {
    const right = WeightedSum.of(this.space, other, "the argument of dot");
    const product = (parameter: Parameter): Tensor =>
      tf.tidy(() => Dot({ a: this.partOf(parameter).dense(), b: right.partOf(parameter).dense() }, {}));
    return sum(await valuesOf(() => tf.stack(this.space.trainable.map(product))));
  }
}

/** The fix for a number that is not finite, where the user's arithmetic may be the cause. */
export const CHECK_THE_CODE = 'look for a division by zero or a missing await, or lower "learningRate"';
