/** Taking a step by a rule that may fail or give a NaN, without a second copy of the weights. */
import { TunebookError } from "../../base/errors.ts";
import { owned } from "../../gpu/memory.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Parameter } from "../../models/parameter.ts";
import { finiteMark, firstNotFinite } from "./finite.ts";
import { LazyProduct, LazyStored, type LazyTensor } from "./lazy_tensor.ts";
import { DivergedError } from "./objective.ts";
import type { Estimate, Optimizer, Proposal, Step } from "./parts.ts";

const FIX = 'look for a division by zero in the step, or lower "learningRate"';

const markOf = ({ weight, state }: Proposal): Tensor => finiteMark([weight, ...state.values()]);

/** The same gradient, on clones that share its buffers and outlive the estimator's call. */
function held(gradient: LazyTensor): [LazyTensor, Tensor[]] {
  const hold = (tensor: Tensor): Tensor => tf.keep(tensor.clone());
  if (gradient instanceof LazyStored) {
    const values = hold(gradient.values);
    return [new LazyStored(gradient.shape, values, gradient.rows, gradient.factor), [values]];
  }
  if (!(gradient instanceof LazyProduct)) return [gradient, []];
  const [left, right] = [gradient.left, gradient.right].map(hold);
  return [new LazyProduct(gradient.shape, left, right, gradient.factor), [left, right]];
}

/** Works out every update once to check it, and then again to store it. So a step is whole, or not taken. */
export async function rehearsedUpdate(estimate: Estimate, optimizer: Optimizer, step: Step): Promise<void> {
  const gradients: [Parameter, LazyTensor, Tensor[]][] = [], { state } = step;
  const earlier = structuredClone(state.values);
  using _ = { [Symbol.dispose]: () => tf.dispose(gradients.map(([, , tensors]) => tensors)) };
  try {
    estimate.forEach((parameter, gradient) => gradients.push([parameter, ...held(gradient)]));
    const bad = await firstNotFinite(
      gradients,
      ([p, gradient]) => markOf(optimizer.propose!(p, gradient, step)),
    );
    if (bad) throw new DivergedError(`new value or state of "${bad[0].name}"`, "not finite", FIX);
  } catch (error) {
    state.values = earlier;
    throw error;
  }
  let moved = 0;
  try {
    for (const [parameter, gradient, tensors] of gradients) {
      tf.tidy(() => optimizer.update(parameter, gradient, step));
      tf.dispose(tensors);
      moved++;
    }
  } catch (error) {
    throw partial(error, moved);
  }
}

/** For gradients that exist one at a time. A tensor whose update is not finite keeps its values and state. */
export async function guardedUpdate(estimate: Estimate, optimizer: Optimizer, step: Step): Promise<void> {
  const names: string[] = [], marks: Tensor[] = [];
  using _ = owned(marks);
  try {
    estimate.forEach((parameter, gradient) =>
      tf.tidy(() => {
        const next = optimizer.propose!(parameter, gradient, step), mark = markOf(next);
        const safe = (fresh: Tensor, old = tf.zerosLike(fresh)): Tensor =>
          tf.where(tf.isNaN(mark), old, fresh);
        parameter.assign(safe(next.weight, parameter.tensor));
        next.state.forEach((tensor, name) =>
          step.state.set(name, safe(tensor, step.state.tensors.get(name)))
        );
        names.push(parameter.name);
        marks.push(tf.keep(mark));
      })
    );
  } catch (error) {
    throw partial(error, marks.length);
  }
  const found = await Promise.all(marks.map((mark) => mark.data()));
  const bad = names.filter((_, i) => found[i][0] !== 0), what = `new value or state of "${bad[0]}"`;
  if (bad.length === 0) return;
  if (bad.length === names.length) throw new DivergedError(what, "not finite", FIX);
  throw partial(
    new Error(`Cannot finish the step: the ${what} is not finite; ${FIX}`),
    names.length - bad.length,
  );
}

function partial(cause: unknown, moved: number): unknown {
  if (moved === 0) return cause;
  const message = cause instanceof Error ? cause.message : String(cause);
  return new TunebookError(`${message}. The step is not whole: ${moved} of the tensors took it`, { cause });
}
