import { TunebookError } from "../base/errors.ts";
import { yieldToEventLoop } from "../base/pace.ts";
import { Random } from "../base/random.ts";
import type { Example } from "../data/dataset.ts";
import type { Precision } from "../gpu/precision.ts";
import { Objective, type PassCounts } from "../methods/core/objective.ts";
import type { Schedule, Stepper, TrainingContext } from "../methods/core/parts.ts";
import { State } from "../methods/core/state.ts";
import { type Method, rateAt, resolveMethod } from "../methods/resolve.ts";
import { targetsOf } from "../models/heads/targets.ts";
import { loadWatched } from "../models/load.ts";
import type { Model } from "../models/model.ts";
import type { Parameter } from "../models/parameter.ts";
import { BatchOrder, examplesPerStep } from "./batches.ts";
import { checkAdapters } from "./definitions.ts";
import { measureOf } from "./metrics.ts";
import { checkRunFits } from "./planner/fits.ts";
import { precisionFor } from "./precision.ts";
import type { RunConfig } from "./settings.ts";

/** A loaded model with a method started on it. It owns every tensor of a run. */
export interface Session extends Disposable {
  readonly model: Model;
  readonly method: Method;
  readonly stepper: Stepper;
  readonly state: State;
  readonly counts: PassCounts;
  /** That of the products in its steps. */
  readonly precision: Precision;
}

/** What a schedule is given. With `onlyBatch`, every step takes those examples. */
export function contextOf(
  { data, seed, steps }: RunConfig,
  session: Pick<Session, "model" | "method" | "state" | "counts">,
  onlyBatch?: readonly Example[],
): TrainingContext {
  const { model, method, state, counts } = session, orders = new Map<string, BatchOrder>();
  const measure = measureOf(method.values.objective, data.labels);
  return {
    model,
    async adapt(model, seed): Promise<Parameter[]> {
      const trainable = await method.adapt(model, seed);
      for (const parameter of trainable) parameter.widen();
      return trainable;
    },
    estimate: method.estimate,
    optimizer: method.optimizer,
    examples: data.train,
    seed,
    state,
    stepFor(index, trainable, purpose = "", examples = data.train, first = 0) {
      if (!orders.has(purpose)) {
        orders.set(purpose, new BatchOrder(examples, examplesPerStep(method.values), seed, purpose));
      }
      const batch = model.prepare(onlyBatch ?? orders.get(purpose)!.batch(index), { lossOnly: !measure });
      return {
        objective: new Objective(model, batch, counts, measure),
        trainable,
        index: index - first,
        plannedSteps: steps - first,
        seed: new Random(seed, "step", purpose, index).seed(),
        state,
        rate: rateAt(method.values, index - first, steps - first),
      };
    },
  };
}

/** Loads the model and attaches the method, on the backend in use. With `trains`, steps must fit in memory. */
export async function openSession(config: RunConfig, schedule?: Schedule, trains = false): Promise<Session> {
  const method = resolveMethod(config.method, config.options, config.definitions?.rows),
    state = new State(),
    { onLoaded } = method.adapt;
  const model = await loadWatched(
    config.model,
    config.data,
    { ...config.modelOptions, seed: config.seed },
    onLoaded && (async (layer) => await onLoaded(layer, config.data)),
  );
  const release = (): void => {
    state[Symbol.dispose]();
    model[Symbol.dispose]();
  };
  try {
    const session = {
      model,
      method,
      state,
      counts: { forwardPasses: 0, backwardPasses: 0 },
      precision: precisionFor(config.precision, method, model),
      [Symbol.dispose]: release,
    };
    if (config.data.classWeights && !targetsOf(model)?.weighted) {
      throw new TunebookError(`Cannot weight the classes of "${model.name}": do that in its own loss`);
    }
    if (trains) checkRunFits(model, method, config);
    const stepper = await (schedule ?? method.schedule)(contextOf(config, session));
    if (stepper.trainable.length === 0) {
      throw new TunebookError(
        `Cannot train "${model.name}" with ${method.name}: it leaves no weight to train`,
      );
    }
    await checkAdapters(config.definitions, model);
    return { ...session, stepper };
  } catch (error) {
    release();
    throw error;
  }
}

/** Shows the estimator, if it asks, the batches from step `from` on, until every example has come up. */
export async function prePass(
  config: RunConfig,
  session: Session,
  from: number,
  signal?: AbortSignal,
): Promise<void> {
  const { method: { estimate }, stepper } = session;
  if (!estimate.prePass) return;
  const { stepFor } = contextOf(config, session), unseen = new Set(config.data.train);
  for (let index = from; index < config.steps && unseen.size > 0; index++) {
    await yieldToEventLoop();
    if (signal?.aborted) return;
    const step = stepFor(index, stepper.trainable);
    await estimate.prePass(step);
    for (const example of step.objective.batch.examples) unseen.delete(example);
  }
}
