import { TunebookError } from "../base/errors.ts";
import { yieldToEventLoop } from "../base/pace.ts";
import { Random } from "../base/random.ts";
import type { Example } from "../data/dataset.ts";
import { checkRoom } from "../gpu/backend.ts";
import { gradientBytes } from "../methods/core/descent.ts";
import { Objective, type PassCounts } from "../methods/core/objective.ts";
import type { Schedule, Stepper, TrainingContext } from "../methods/core/parts.ts";
import { State } from "../methods/core/state.ts";
import { type Method, rateAt, resolveMethod } from "../methods/resolve.ts";
import { loadWatched } from "../models/load.ts";
import type { Model } from "../models/model.ts";
import { countValues } from "../models/parameter.ts";
import { BatchOrder } from "./batches.ts";
import { checkAdapters } from "./definitions.ts";
import { measureOf } from "./metrics.ts";
import type { RunConfig } from "./settings.ts";

/** A loaded model with a method started on it. It owns every tensor of a run. */
export interface Session extends Disposable {
  readonly model: Model;
  readonly method: Method;
  readonly stepper: Stepper;
  readonly state: State;
  readonly counts: PassCounts;
}

/** What a schedule is given. With `onlyBatch`, every step takes those examples. */
export function contextOf(
  { data, seed, steps }: RunConfig,
  session: Pick<Session, "model" | "method" | "state" | "counts">,
  onlyBatch?: readonly Example[],
): TrainingContext {
  const { model, method, state, counts } = session, orders = new Map<string, BatchOrder>();
  const measure = measureOf(method.values.objective);
  return {
    model,
    adapt: method.adapt,
    estimate: method.estimate,
    optimizer: method.optimizer,
    examples: data.train,
    seed,
    state,
    stepFor(index, trainable, purpose = "", examples = data.train, first = 0) {
      if (!orders.has(purpose)) {
        orders.set(purpose, new BatchOrder(examples, method.values.batchSize, seed, purpose));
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

/** Loads the model and attaches the method, on the backend in use. */
export async function openSession(config: RunConfig, schedule?: Schedule): Promise<Session> {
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
      [Symbol.dispose]: release,
    };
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

/** Refuses a run whose gradients and optimiser state cannot fit, before its first step. */
export function checkSessionFits({ method, stepper }: Session): void {
  const gradients = method.combination.forwardOnly ? 0 : gradientBytes(method.estimate, stepper.trainable);
  checkRoom(
    `the gradients and optimiser state of ${method.name}`,
    stepper.neededBytes ?? gradients + 4 * method.optimizer.statePerValue * countValues(stepper.trainable),
  );
}
