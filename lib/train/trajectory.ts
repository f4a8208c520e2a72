/** A MeZO run as its seeds and slopes alone (§2.1 of "Fine-Tuning Language Models with Just Forward Passes"). */
import { TunebookError } from "../base/errors.ts";
import { yieldToEventLoop } from "../base/pace.ts";
import { useBackend } from "../gpu/backend.ts";
import { descend } from "../methods/core/descent.ts";
import { estimateAlong, type Term } from "../methods/core/directions.ts";
import { Objective } from "../methods/core/objective.ts";
import { type MezoOptions, samplerFor } from "../methods/mezo/estimator.ts";
import { rateAt } from "../methods/resolve.ts";
import type { Model } from "../models/model.ts";
import type { Run } from "./run.ts";
import { openSession } from "./session.ts";
import type { RunConfig } from "./settings.ts";

/** The seeds and slopes of each step. */
export function trajectoryOf({ snapshot, steps }: Run): Term[][] {
  const trajectory = (snapshot.stateValues.trajectory ?? []) as Term[][];
  if (trajectory.length === steps) return trajectory;
  throw new TunebookError(
    `Cannot replay a run that kept no trajectory: train mezo with the option "trajectory"`,
  );
}

/** Rebuilds the tuned model from the untrained one, with no example and no forward pass. The caller disposes it. */
export async function replay(config: RunConfig, trajectory: readonly Term[][]): Promise<Model> {
  await useBackend();
  const session = await openSession(config), { model, method, stepper: { trainable }, state } = session;
  const sampler = samplerFor(config.options as unknown as MezoOptions);
  const fixed = {
    objective: new Objective(model, { examples: [] }),
    trainable,
    plannedSteps: config.steps,
    state,
  };
  try {
    for (const [index, terms] of trajectory.entries()) {
      await yieldToEventLoop();
      const step = { ...fixed, index, seed: 0, rate: rateAt(method.values, index, config.steps) };
      await descend(
        step,
        () => Promise.resolve(estimateAlong(trainable, sampler(terms), NaN)),
        method.optimizer,
      );
    }
  } catch (error) {
    session[Symbol.dispose]();
    throw error;
  }
  state[Symbol.dispose]();
  return model;
}
