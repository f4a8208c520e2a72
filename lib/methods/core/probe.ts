/** Evaluating the loss at θ + ε·direction without changing θ: each weight is shifted as it is read. */
import { TunebookError } from "../../base/errors.ts";
import { takeRows } from "../../gpu/ops/rows.ts";
import type { Parameter } from "../../models/parameter.ts";
import { Pass } from "../../models/site.ts";
import type { LazyTensor } from "./lazy_tensor.ts";
import type { Step } from "./parts.ts";

/** A direction in weight space. It is asked for a parameter's part only when that is needed. */
export type Direction = (parameter: Parameter) => LazyTensor;

/** A pass that sees `trainable` moved by `distance` along `direction`. */
export function shiftedPass(trainable: readonly Parameter[], direction: Direction, distance: number): Pass {
  const moved = new Set(trainable);
  return new Pass({
    read: (parameter) =>
      moved.has(parameter) ? direction(parameter).shift(parameter.tensor, distance) : undefined,
    readRows: (parameter, rows) =>
      moved.has(parameter)
        ? direction(parameter).addToRows(takeRows(parameter.tensor, rows), rows, distance)
        : undefined,
  });
}

/** Losses this close, relative to their size, differ by no more than a float32 network's rounding. */
const ROUNDING = 2 ** -20;

/** The steps at the start of a run that must all be lost in rounding before the probe is blamed. */
const PATIENCE = 5;

/** A loss that may well be constant nearby: a saturated one, or a share of the batch such as its error rate. */
function mayBeFlat(loss: number, examples: number): boolean {
  const count = loss * examples;
  return Math.abs(loss) <= 1 && Math.abs(count - Math.round(count)) < examples * ROUNDING;
}

/**
 * Reports a probe too small for float32, given each example's loss at two points a probe apart. Call it before the
 * step changes anything. It throws only if no probe of the run has yet moved the loss, so a flat batch or a
 * converged run passes. Until then it returns false for a difference that is mere rounding, and best taken as zero.
 */
export function checkResolved(step: Step, a: Float32Array, b: Float32Array, option = "epsilon"): boolean {
  const { values } = step.state;
  // Metrics are piecewise constant, and `minimize` has float64 values and a check of its own.
  if (values.probeResolved || step.objective.measure || !(a instanceof Float32Array)) return true;
  const largest = (numbers: Float32Array): number =>
    numbers.reduce((max, x) => Math.max(max, Math.abs(x)), 0);
  if (largest(a.map((loss, i) => loss - b[i])) > ROUNDING * largest(a)) {
    delete values.unresolvedSteps;
    return values.probeResolved = true;
  }
  if (a.every((loss) => mayBeFlat(loss, a.length))) return false;
  const steps = [...new Set([...values.unresolvedSteps as number[] ?? [], step.index])];
  if (steps.length >= PATIENCE) {
    throw new TunebookError(
      `Cannot estimate the gradient: in ${PATIENCE} steps no probe has moved the loss by more than float32 ` +
        `rounding; raise "${option}"`,
    );
  }
  values.unresolvedSteps = steps;
  return false;
}
