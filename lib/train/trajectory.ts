/** A MeZO run as its seeds and slopes alone (§2.1 of "Fine-Tuning Language Models with Just Forward Passes"). */
import { squaredDistance } from "../base/algebra.ts";
import { TunebookError } from "../base/errors.ts";
import { checked, whole } from "../base/options.ts";
import { yieldToEventLoop } from "../base/pace.ts";
import { descend } from "../methods/core/descent.ts";
import { estimateAlong, type Term } from "../methods/core/directions.ts";
import { Objective } from "../methods/core/objective.ts";
import { type MezoOptions, samplerFor } from "../methods/mezo/estimator.ts";
import { rateAt } from "../methods/resolve.ts";
import type { Model } from "../models/model.ts";
import { openSession, type Session } from "./session.ts";
import type { RunConfig } from "./settings.ts";
import type { TrainedRun } from "./trained.ts";

async function retake(
  { options, steps }: RunConfig,
  session: Session,
  trajectory: readonly Term[][],
): Promise<void> {
  const { model, method, stepper: { trainable }, state } = session;
  const sampler = samplerFor(options as unknown as MezoOptions);
  const fixed = { objective: new Objective(model, { examples: [] }), trainable, plannedSteps: steps, state };
  for (const [index, terms] of trajectory.entries()) {
    await yieldToEventLoop();
    const step = { ...fixed, index, seed: 0, rate: rateAt(method.values, index, steps) };
    await descend(
      step,
      () => Promise.resolve(estimateAlong(trainable, sampler(terms), NaN)),
      method.optimizer,
    );
  }
}

/** The squared distance from a session's weights to those that the run ended with. */
async function distanceToEnd({ snapshot }: TrainedRun, { stepper }: Session): Promise<number> {
  let total = 0;
  for (const { name, tensor } of stepper.trainable) {
    total += squaredDistance(
      await tensor.data() as Float32Array,
      snapshot.trained.get(name)!.values as Float32Array,
    );
  }
  return total;
}

/** A falling rate depends on the planned steps, and a run does not record that resuming changed those. */
async function checkRates(run: TrainedRun, trajectory: readonly Term[][]): Promise<void> {
  using session = await openSession(run.config);
  const whole = await distanceToEnd(run, session);
  await retake(run.config, session, trajectory);
  if (await distanceToEnd(run, session) <= 1e-6 * whole) return;
  throw new TunebookError(
    'Cannot replay the run: it was resumed to other "steps", which changed how its learning rate fell; use open',
  );
}

/** The model after a run's first `steps`, rebuilt with no example and no forward pass. The caller disposes it. */
export async function replay(run: TrainedRun, steps: number = run.steps): Promise<Model> {
  const trajectory = (run.snapshot.stateValues.trajectory ?? []) as Term[][];
  if (trajectory.length !== run.steps) {
    throw new TunebookError(
      `Cannot replay a run that kept no trajectory: train mezo with the option "trajectory"`,
    );
  }
  const taken = trajectory.slice(0, checked("steps", whole(0, "", { min: 0, max: run.steps }), steps));
  if (run.options.decay !== "constant") await checkRates(run, trajectory);
  const session = await openSession(run.config);
  try {
    await retake(run.config, session, taken);
  } catch (error) {
    session[Symbol.dispose]();
    throw error;
  }
  session.state[Symbol.dispose]();
  return session.model;
}
