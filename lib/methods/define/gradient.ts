/** A user's `gradient` as an estimator. */
import { checked, choice, COUNT } from "../../base/options.ts";
import { mean } from "../../base/statistics.ts";
import { AsyncScope } from "../../gpu/async_scope.ts";
import { tf } from "../../gpu/tf.ts";
import { backpropagate } from "../core/backprop.ts";
import { directionSeed } from "../core/directions.ts";
import { finiteMark, firstNotFinite } from "../core/finite.ts";
import type { LazyStored } from "../core/lazy_tensor.ts";
import { DivergedError } from "../core/objective.ts";
import type { Estimate, Step } from "../core/parts.ts";
import { shiftedPass } from "../core/probe.ts";
import { Gradients } from "../core/recording.ts";
import type { Direction, GradientContext, MethodDefinition, OwnOptions } from "./definition.ts";
import { CHECK_THE_CODE, type Space, WeightedSum } from "./direction.ts";
import { failure, refuse } from "./guard.ts";

const DISTRIBUTION = choice(["gaussian", "rademacher"], "");

/** The passes that one call of `gradient` asks for. */
class Measurements implements Space, Disposable {
  readonly gradients = new Gradients();
  /** What the model or Stop threw, which is not the fault of the user's function. */
  readonly foreign = new Set<unknown>();
  readonly #pending: Promise<unknown>[] = [];
  readonly #moved: number[] = [];
  #unmoved?: number;
  #exact?: Promise<Direction>;
  #ended = false;

  constructor(readonly where: string, readonly step: Step, readonly backpropagates: boolean) {}

  get trainable(): Step["trainable"] {
    return this.step.trainable;
  }

  loss(direction?: Direction, distance = 1): Promise<number> {
    return this.#measure(async () => {
      const { objective, trainable } = this.step;
      if (direction === undefined) return this.#unmoved = await objective.loss();
      const along = WeightedSum.of(this, direction, "the first argument of loss");
      if (!Number.isFinite(distance)) {
        refuse(this.where, `the distance given to loss is ${distance}; give a finite number`);
      }
      const loss = await objective.loss(shiftedPass(trainable, (p) => along.partOf(p), distance));
      this.#moved.push(loss);
      return loss;
    });
  }

  exact(): Promise<Direction> {
    return this.#exact ??= this.#measure(async () => {
      if (!this.backpropagates) {
        refuse(this.where, 'it calls exact(), so add "backpropagates: true" to the definition');
      }
      using estimate = await backpropagate({ ...this.step, narrow: undefined }) as Estimate & Disposable;
      estimate.forEach((parameter, gradient) => this.gradients.add(parameter, gradient as LazyStored));
      this.#unmoved = estimate.loss;
      return new WeightedSum(this, [{ source: (parameter) => this.gradients.get(parameter), weight: 1 }]);
    });
  }

  /** The loss that the step reports: at the weights if that was measured, or else the mean of the probes. */
  async reading(): Promise<number> {
    return this.#unmoved ?? (this.#moved.length > 0 ? mean(this.#moved) : await this.step.objective.loss());
  }

  /** Waits for passes that were started and not awaited, and allows no more. */
  async end(): Promise<void> {
    this.#ended = true;
    await Promise.all(this.#pending);
  }

  [Symbol.dispose](): void {
    this.gradients[Symbol.dispose]();
  }

  #measure<T>(work: () => Promise<T>): Promise<T> {
    if (this.#ended) refuse(this.where, "it asked for a pass after its step had ended; await each one");
    const result = work();
    this.#pending.push(result.catch((error) => this.foreign.add(error)));
    return result;
  }
}

/** Calls a definition's `gradient`, and checks all of its result before any is handed over. */
export async function estimateBy(
  { name, gradient, backpropagates = false }: MethodDefinition,
  options: OwnOptions,
  step: Step,
): Promise<Estimate> {
  const { trainable, rate, index, state: { values } } = step;
  const where = `the gradient of "${name}"`, key = `${name}.memory`;
  const passes = new Measurements(where, step, backpropagates), scope = new AsyncScope();
  const memory: GradientContext<OwnOptions>["memory"] = { ...values[key] as object };
  const release = (): void => [passes, scope].forEach((held) => held[Symbol.dispose]());
  const context: GradientContext<OwnOptions> = {
    ...{ memory, rate, index, options },
    direction(draw = 0, distribution = "gaussian"): Direction {
      const source = {
        seed: directionSeed(step, checked("draw", COUNT, draw)),
        distribution: checked("distribution", DISTRIBUTION, distribution),
      };
      return new WeightedSum(passes, [{ source, weight: 1 }]);
    },
    loss: (direction, distance) => passes.loss(direction, distance),
    exact: () => passes.exact(),
  };
  try {
    const returned = await scope.run(async () => await gradient!(context)).finally(() => passes.end())
      .catch((error) => Promise.reject(passes.foreign.has(error) ? error : failure(where, error)));
    const result = WeightedSum.of(passes, returned, "its result");
    const kept = Object.entries(memory).filter(([, value]) => value !== undefined);
    const odd = kept.find(([, value]) => typeof value !== "number");
    if (odd) refuse(where, `memory.${odd[0]} is not a number; keep tensors in the state of "step"`);
    const bad = !result.seeded &&
      await firstNotFinite(trainable, (p) => finiteMark([result.partOf(p).dense()]));
    if (bad) throw new DivergedError(`result of ${where} for "${bad.name}"`, "not finite", CHECK_THE_CODE);
    return {
      loss: await passes.reading(),
      forEach(sink): void {
        if (kept.length > 0) values[key] = Object.fromEntries(kept);
        else delete values[key];
        for (const parameter of trainable) tf.tidy(() => sink(parameter, result.partOf(parameter)));
      },
      [Symbol.dispose]: release,
    };
  } catch (error) {
    release();
    throw error;
  }
}
