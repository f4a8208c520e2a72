import { TunebookError } from "../base/errors.ts";
import { breathe } from "../base/pace.ts";
import { Random } from "../base/random.ts";
import { checkRoom } from "../gpu/backend.ts";
import { gradientBytes } from "../methods/descent.ts";
import { Objective, type PassCounts } from "../methods/objective.ts";
import type { Schedule, Stepper, Workshop } from "../methods/parts.ts";
import { type Method, rateAt, resolveMethod } from "../methods/resolve.ts";
import { State } from "../methods/state.ts";
import { loadWatched } from "../models/load.ts";
import type { Model } from "../models/model.ts";
import { countValues } from "../models/parameter.ts";
import { BatchOrder } from "./batches.ts";
import { measureOf } from "./metrics.ts";
import type { Plan } from "./settings.ts";

/** A loaded model with a method started on it. It owns every tensor of a run. */
export interface Session extends Disposable {
  readonly model: Model;
  readonly method: Method;
  readonly stepper: Stepper;
  readonly state: State;
  readonly counts: PassCounts;
}

function workshop({ data, seed, steps }: Plan, session: Omit<Session, "stepper">): Workshop {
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
      const batch = model.prepare(orders.get(purpose)!.batch(index), { lossOnly: !measure });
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
export async function openSession(plan: Plan, schedule?: Schedule): Promise<Session> {
  const method = resolveMethod(plan.method, plan.options), state = new State(), { onLoaded } = method.adapt;
  const model = await loadWatched(
    plan.model,
    plan.data,
    { ...plan.modelOptions, seed: plan.seed },
    onLoaded && (async (layer) => await onLoaded(layer, plan.data)),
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
    const stepper = await (schedule ?? method.schedule)(workshop(plan, session));
    if (stepper.trainable.length === 0) {
      throw new TunebookError(
        `Cannot train "${model.name}" with ${method.name}: it leaves no weight to train`,
      );
    }
    return { ...session, stepper };
  } catch (error) {
    release();
    throw error;
  }
}

/** Shows the estimator, if it asks, the batches from step `from` on, until every example has come up. */
export async function survey(
  plan: Plan,
  session: Session,
  from: number,
  signal?: AbortSignal,
): Promise<void> {
  const { method: { estimate }, stepper } = session;
  if (!estimate.survey) return;
  const { stepFor } = workshop(plan, session), unseen = new Set(plan.data.train);
  for (let index = from; index < plan.steps && unseen.size > 0; index++) {
    await breathe();
    if (signal?.aborted) return;
    const step = stepFor(index, stepper.trainable);
    await estimate.survey(step);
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
