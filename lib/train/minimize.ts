/** The forward-only methods, for any function of a vector. */
import { TunebookError } from "../base/errors.ts";
import { checkKeys } from "../base/options.ts";
import { yieldToEventLoop } from "../base/pace.ts";
import { useBackend } from "../gpu/backend.ts";
import { DivergedError } from "../methods/core/objective.ts";
import { State } from "../methods/core/state.ts";
import { describeMethod, type Method, resolveMethod } from "../methods/resolve.ts";
import { functionWorkshop, NeedsLayersError, type VectorFunction, VectorModel } from "./minimize/problem.ts";
import { count } from "./settings.ts";

export type { VectorFunction };

/** How to minimise. */
export interface MinimizeSettings {
  /** A method that needs only values, such as "mezo" (the default), "mezo+adamw" or "guided-zo". */
  method?: string;
  /** By default 1000. */
  steps?: number;
  /**
   * The method's options. With no `learningRate`, one is chosen by up to ten trials of ten steps, which count as
   * evaluations, and it falls linearly to zero unless `decay` says otherwise.
   */
  options?: Record<string, unknown>;
  /** Decides all noise. By default 0. */
  seed?: number;
  /** Aborting drops the step in progress, and returns the point before it. */
  signal?: AbortSignal;
}

/** Where a minimisation ended. */
export interface Minimum {
  /** The point after the last step. */
  x: Float32Array;
  /** The function at `x`. */
  value: number;
  /** Step 0 has the value at the start; each later one, the method's own reading from that step's probes. */
  history: { step: number; value: number; evaluations: number }[];
  /** Every call of the function. */
  evaluations: number;
  /** The steps taken: fewer than asked for if it was stopped. */
  steps: number;
  /** The method's name, or its label. */
  method: string;
  /** The options it ran with, the learning rate among them. */
  options: Record<string, unknown>;
}

/** A step failed. `result` holds everything up to the last whole step, with NaN for the value, which is not known. */
export class MinimizeError extends TunebookError {
  /** `result` is the last whole step before `cause` was thrown. */
  constructor(readonly result: Minimum, cause: unknown) {
    const message = cause instanceof Error ? cause.message : String(cause);
    super(`${result.method} stopped at step ${result.steps + 1}. ${message}`, { cause });
    Object.defineProperty(this, "result", { enumerable: false });
  }
}

const KEYS: (keyof MinimizeSettings)[] = ["method", "steps", "options", "seed", "signal"];
const TRIAL_RATES = [1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1, 10], TRIAL_STEPS = 10;

function startingPoint(start: ArrayLike<number>): Float32Array {
  const given: unknown[] = typeof start === "object" && start ? Array.from(start) : [];
  if (given.length === 0) throw new TunebookError("Cannot minimize: give a starting point, such as [0, 0]");
  const bad = given.findIndex((value) => typeof value !== "number" || !Number.isFinite(Math.fround(value)));
  if (bad < 0) return Float32Array.from(start);
  throw new TunebookError(`Cannot minimize: entry ${bad} of the start is not a finite float32 number`);
}

/** A method that by itself would train something else, as "cma-es" would a prompt, is given the vector. */
function onWholeVector(name: string): string {
  const { trains } = describeMethod(name).combination;
  return trains === "full" || name.split("+").some((word) => word.trim() === trains) ? name : `${name}+full`;
}

function valuesOnlyMethod(name: string, options: Record<string, unknown>): Method {
  const method = resolveMethod(name, options), { forwardOnly, trains } = method.combination;
  if (!forwardOnly) {
    throw new TunebookError(
      `Cannot minimize with "${name}": it needs a gradient; use a method that needs only values, such as "mezo"`,
    );
  }
  if (trains !== "full") throw new NeedsLayersError(name);
  if (method.values.objective !== "loss") {
    throw new TunebookError(`Cannot minimize with the option "objective": the function is the objective`);
  }
  return method;
}

/** Refuses a probe that rounding would take off some coordinate altogether. */
function checkProbeMoves(x: Float32Array, { values: { epsilon } }: Method): void {
  const stuck = typeof epsilon === "number" ? x.findIndex((at) => Math.abs(at) * 2 ** -24 > epsilon) : -1;
  if (stuck < 0) return;
  throw new TunebookError(
    `Cannot probe x[${stuck}] = ${
      x[stuck].toPrecision(3)
    } by ${epsilon} in float32: raise "epsilon", or lower ` +
      `"learningRate" if the point has run away`,
  );
}

/** A function with a count of its calls, and the place to start from. */
class Search {
  evaluations = 0;
  startValue = NaN;

  constructor(
    readonly f: VectorFunction,
    readonly start: Float32Array,
    readonly seed: number,
    readonly signal?: AbortSignal,
  ) {}

  async evaluate(x: Float32Array): Promise<number> {
    this.evaluations++;
    const value = await this.f.call(undefined, x.slice());
    if (typeof value === "number") return value;
    throw new TunebookError(
      `Cannot minimize: the function must return a number, not a value of type ${typeof value}`,
    );
  }

  async run(method: Method, steps: number): Promise<Minimum> {
    const { start, seed, signal } = this;
    using model = new VectorModel([start], method.name), state = new State();
    const probe = async (x: Float32Array): Promise<number> => {
      await yieldToEventLoop();
      signal?.throwIfAborted();
      return await this.evaluate(x);
    };
    const stepper = await method.schedule(functionWorkshop(probe, { model, state }, { method, steps, seed }));
    const history = [{ step: 0, value: this.startValue, evaluations: this.evaluations }];
    let x: Float32Array = start.slice();
    const result = (value: number): Minimum => ({
      x,
      value,
      history,
      evaluations: this.evaluations,
      steps: history.length - 1,
      method: method.name,
      options: method.values,
    });
    try {
      for (let index = 0; index < steps; index++) {
        checkProbeMoves(x, method);
        const value = await stepper.step(index), next = await model.point();
        const overflow = next.find((at) => !Number.isFinite(at));
        if (overflow !== undefined) throw new DivergedError("next point", overflow);
        x = next;
        history.push({ step: index + 1, value, evaluations: this.evaluations });
      }
    } catch (error) {
      if (error instanceof NeedsLayersError) throw error;
      if (!signal?.aborted || error !== signal.reason) throw new MinimizeError(result(NaN), error);
    }
    if (history.length === 1) return result(this.startValue);
    return await this.evaluate(x).then(
      result,
      (error) => Promise.reject(new MinimizeError(result(NaN), error)),
    );
  }

  /** The best of some rising rates, halved because a short trial favours boldness. */
  async findRate(methodAt: (learningRate: number) => Method): Promise<number> {
    let best = { rate: TRIAL_RATES[0], value: Infinity };
    for (const rate of TRIAL_RATES) {
      const value = await this.run(methodAt(rate), TRIAL_STEPS).then(({ value }) => value, (error) => {
        // What worked at a lower rate has failed at this one: the trial has left the function's domain.
        if (error instanceof MinimizeError && rate > TRIAL_RATES[0]) return Infinity;
        throw error;
      });
      if (value < best.value) best = { rate, value };
      const ranAway = !(value - this.startValue <= Math.max(1, Math.abs(this.startValue)));
      if (ranAway || this.signal?.aborted) break;
    }
    return best.rate / 2;
  }
}

/** Minimises `f` from `start`, using only its values. The point is float32; values and their differences, float64. */
export async function minimize(
  f: VectorFunction,
  start: ArrayLike<number>,
  settings: MinimizeSettings = {},
): Promise<Minimum> {
  if (typeof f !== "function") {
    throw new TunebookError(
      "Cannot minimize: give a function and a start, as in minimize((x) => x[0] ** 2, [1])",
    );
  }
  const { options = {}, signal } = settings, name = onWholeVector(settings.method ?? "mezo");
  const given = valuesOnlyMethod(name, options);
  checkKeys("setting", settings, KEYS, Object.keys(given.options));
  const steps = count("steps", settings.steps ?? 1000);
  const search = new Search(f, startingPoint(start), count("seed", settings.seed ?? 0), signal);
  checkProbeMoves(search.start, given);
  await useBackend();
  search.startValue = await search.evaluate(search.start);
  if (!Number.isFinite(search.startValue)) {
    throw new TunebookError(
      `Cannot minimize: the function is ${search.startValue} at the start; begin elsewhere`,
    );
  }
  if (options.learningRate != null || steps === 0) return await search.run(given, steps);
  const learningRate = await search.findRate((learningRate) =>
    resolveMethod(name, { ...options, learningRate, warmupSteps: 0, decay: "constant" }, given.defined)
  );
  return await search.run(
    resolveMethod(name, { ...options, learningRate, decay: options.decay ?? "linear" }, given.defined),
    steps,
  );
}
