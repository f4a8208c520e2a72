/**
 * MeZO, from "Fine-Tuning Language Models with Just Forward Passes": two losses along one seeded direction give
 * ĝ = z·(L(θ + εz) − L(θ − εz)) / 2ε (Definition 1). The paper moves the weights there and back; here they are
 * shifted as they are read, so rounding never makes them drift.
 */
import { stream } from "../gpu/noise.ts";
import { NoiseField } from "./field.ts";
import { real } from "./options.ts";
import { type Estimator, type Part, part } from "./parts.ts";
import { type Direction, shiftedPass } from "./probe.ts";

/** MeZO's settings. */
export interface MezoOptions {
  epsilon: number;
}

/** The estimator. */
export const mezo: Part<Estimator, MezoOptions> = part(
  { epsilon: real(1e-3, "The size ε of a probe", { above: 0 }) },
  ({ epsilon }) => async ({ objective, trainable, seed }) => {
    const z: Direction = ({ name, shape }) =>
      new NoiseField(shape, [{ stream: stream(seed, name), weight: 1 }]);
    const plus = await objective.loss(shiftedPass(trainable, z, epsilon));
    const minus = await objective.loss(shiftedPass(trainable, z, -epsilon));
    const slope = (plus - minus) / (2 * epsilon);
    return {
      loss: (plus + minus) / 2,
      forEach: (sink) => trainable.forEach((parameter) => sink(parameter, z(parameter).times(slope))),
    };
  },
);
