import { tf } from "../../gpu/tf.ts";
import { countValues } from "../../models/parameter.ts";
import { guardedUpdate, rehearsedUpdate } from "./checked_update.ts";
import type { Entry } from "./entry.ts";
import { LazyColumns, updateColumns } from "./lazy_columns.ts";
import { type Estimator, type Optimizer, type Part, part, type Schedule, type Step } from "./parts.ts";

/** One step: estimate, then update. Returns the batch's loss. */
export async function descend(step: Step, estimate: Estimator, optimizer: Optimizer): Promise<number> {
  const gradient = await estimate(step);
  try {
    if (optimizer.propose) {
      await (gradient.streamed ? guardedUpdate : rehearsedUpdate)(gradient, optimizer, step);
      return gradient.loss;
    }
    gradient.forEach((parameter, lazy) =>
      tf.tidy(() =>
        lazy instanceof LazyColumns
          ? updateColumns(optimizer, parameter, lazy, step)
          : optimizer.update(parameter, lazy, step)
      )
    );
    return gradient.loss;
  } finally {
    gradient[Symbol.dispose]?.();
  }
}

/** The usual schedule: the same step on one batch after another. */
export const descent: Part<Schedule> = part(
  {},
  () => async ({ model, adapt, estimate, optimizer, seed, stepFor }) => {
    const trainable = await adapt(model, seed);
    const values = countValues(estimate.reaches?.(model, trainable) ?? trainable);
    return {
      trainable,
      trainedValues: () => values,
      step: (index) => descend(stepFor(index, trainable), estimate, optimizer),
    };
  },
);

/** Its row in the catalogue. */
export const DESCENT_ROWS: Record<string, Entry> = {
  descent: { about: "Takes one step on each batch", schedule: descent },
};
