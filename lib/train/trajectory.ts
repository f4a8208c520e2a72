/** A MeZO run as its seeds and slopes alone (§2.1 of "Fine-Tuning Language Models with Just Forward Passes"). */
import { TunebookError } from "../base/errors.ts";
import { breathe } from "../base/pace.ts";
import { useBackend } from "../gpu/backend.ts";
import { descend } from "../methods/descent.ts";
import { estimateAlong, type Term } from "../methods/directions.ts";
import { type MezoOptions, samplerFor } from "../methods/mezo.ts";
import { Objective } from "../methods/objective.ts";
import { rateAt } from "../methods/resolve.ts";
import type { Model } from "../models/model.ts";
import type { Run } from "./run.ts";
import { openSession } from "./session.ts";
import type { Plan } from "./settings.ts";

/** The seeds and slopes of each step. */
export function trajectoryOf({ snapshot, steps }: Run): Term[][] {
  const trajectory = (snapshot.stateValues.trajectory ?? []) as Term[][];
  if (trajectory.length === steps) return trajectory;
  throw new TunebookError(
    `Cannot replay a run that kept no trajectory: train mezo with the option "trajectory"`,
  );
}

/** Rebuilds the tuned model from the untrained one, with no example and no forward pass. The caller disposes it. */
export async function replay(plan: Plan, trajectory: readonly Term[][]): Promise<Model> {
  await useBackend();
  const session = await openSession(plan), { model, method, stepper: { trainable }, state } = session;
  const sampler = samplerFor(plan.options as unknown as MezoOptions);
  const fixed = {
    objective: new Objective(model, { examples: [] }),
    trainable,
    plannedSteps: plan.steps,
    state,
  };
  try {
    for (const [index, terms] of trajectory.entries()) {
      await breathe();
      const step = { ...fixed, index, seed: 0, rate: rateAt(method.values, index, plan.steps) };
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
