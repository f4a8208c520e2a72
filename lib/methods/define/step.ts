/** A user's `state` and `step` as an optimiser. */
import { isRecord } from "../../base/schemas.ts";
import { noise, stream } from "../../gpu/noise.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { type Shape, valuesIn } from "../core/footprint.ts";
import type { Optimizer } from "../core/parts.ts";
import type { MethodDefinition, OwnOptions, StepContext } from "./definition.ts";
import { callNow, checkedTensor, checkTensorNames, isShape, refuse } from "./guard.ts";

/** The matrix on which the state's size for each value is judged. */
const TYPICAL = [1024, 1024];

/** The name and shape of each tensor that is kept for a weight. */
export function stateShapes(
  { name, state }: MethodDefinition,
  options: OwnOptions,
  shape: Shape,
): [string, number[]][] {
  const where = `the state of "${name}"`,
    shapes = state ? callNow(where, () => state([...shape], options)) : {};
  if (!isRecord(shapes) || !Object.values(shapes).every(isShape)) {
    refuse(where, "return shapes by name, as in (shape) => ({ momentum: shape })");
  }
  checkTensorNames(where, Object.keys(shapes));
  return Object.entries(shapes as Record<string, number[]>);
}

/** The optimiser of a definition. */
export function optimizerOf(definition: MethodDefinition, options: OwnOptions): Optimizer {
  /** The new weight and then each new tensor of state, from tensors that the function may dispose of. */
  const call = (
    given: Omit<StepContext<OwnOptions, string>, "state" | "options">,
    stateOf: (key: string, shape: number[]) => Tensor,
  ): { weight: Tensor; state: [string, Tensor][] } => {
    const where = `the step of "${definition.name}" for "${given.name}"`, { shape } = given.weight;
    const shapes = stateShapes(definition, options, shape);
    const state = Object.fromEntries(shapes.map(([key, shape]) => [key, stateOf(key, shape)]));
    const next = callNow(where, () => definition.step!({ ...given, state, options }));
    if (!isRecord(next) || next instanceof tf.Tensor) {
      refuse(where, "return { weight }, or { weight, state }");
    }
    const extra = Object.keys(next.state ?? {}).find((key) => !Object.hasOwn(state, key));
    if (extra) {
      refuse(
        where,
        `it returns the state "${extra}"; declare it, as in state: (shape) => ({ ${extra}: shape })`,
      );
    }
    return {
      weight: checkedTensor(where, "its weight", next.weight, shape).clone(),
      state: shapes.map((
        [key, shape],
      ) => [key, checkedTensor(where, `its state "${key}"`, next.state?.[key], shape).clone()]),
    };
  };
  const propose: Optimizer["propose"] = ({ name, tensor }, gradient, { state, rate, index }) => {
    const next = call(
      { name, weight: tensor.clone(), gradient: gradient.dense(), rate, index },
      (key, shape) => state.tensors.get(`${name}.${key}`)?.clone() ?? tf.fill(shape, 0),
    );
    return {
      weight: next.weight,
      state: new Map(next.state.map(([key, value]) => [`${name}.${key}`, value])),
    };
  };
  return {
    statePerValue: valuesIn(stateShapes(definition, options, TYPICAL).map(([, shape]) => shape)) /
      valuesIn([TYPICAL]),
    propose,
    update(parameter, gradient, step): void {
      const { weight, state } = propose(parameter, gradient, step);
      parameter.assign(weight);
      state.forEach((tensor, name) => step.state.set(name, tensor));
    },
    sample({ name, shape }): Tensor[] {
      const draw = (key: string, shape: number[]): Tensor => noise(stream(0, key), shape);
      const [weight, gradient] = ["the weight", "the gradient"].map((key) => draw(key, shape));
      const next = call(
        { name, weight: weight.clone(), gradient, rate: 1, index: 3 },
        (key, shape) => tf.abs(draw(key, shape)),
      );
      return [tf.sub(next.weight, weight), ...next.state.map(([, tensor]) => tensor)];
    },
  };
}
