/** Whole gradients, for the rules that select by them. */
import { type Tensor, tf } from "../../../gpu/tf.ts";
import type { Parameter } from "../../../models/parameter.ts";
import { LazyStored } from "../lazy_tensor.ts";
import type { Estimator, Step } from "../parts.ts";
import type { Gradients } from "../recording.ts";

/** Adds one batch's gradients to `gradients`, and returns its loss. */
export async function addGradients(gradients: Gradients, step: Step, estimate: Estimator): Promise<number> {
  const found = await estimate(step);
  try {
    found.forEach((parameter, lazy) =>
      tf.tidy(() =>
        gradients.add(
          parameter,
          lazy instanceof LazyStored ? lazy : new LazyStored(lazy.shape, lazy.dense()),
        )
      )
    );
    return found.loss;
  } finally {
    found[Symbol.dispose]?.();
  }
}

/** A parameter's gradient in full, which is zero if the loss does not depend on it. */
export function gradientOf(gradients: Gradients, parameter: Parameter): Tensor {
  return gradients.get(parameter)?.dense() ?? tf.fill(parameter.shape, 0);
}
