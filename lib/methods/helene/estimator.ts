/** HELENE's Eq. 1: MeZO's two probes, with the slope of every example kept for the curvature estimate. */
import { real } from "../../base/options.ts";
import { mean } from "../../base/statistics.ts";
import { stream } from "../../gpu/noise.ts";
import { LazyNoise } from "../core/lazy_tensor.ts";
import { DivergedError } from "../core/objective.ts";
import { type Estimator, type Part, part } from "../core/parts.ts";
import { checkResolved, type Direction, shiftedPass } from "../core/probe.ts";

/** Beyond this, the squares of a slope, summed over a large tensor, overflow float32. */
const LARGEST_SLOPE = 1e12;

/** The estimator: example b's gradient is c_b·z, where c_b = (ℓ_b(θ + εz) − ℓ_b(θ − εz)) / 2ε. */
export const exampleSlopes: Part<Estimator, { epsilon: number }> = part(
  { epsilon: real(1e-3, "The size ε of a probe", { above: 0 }) },
  ({ epsilon }) => async (step) => {
    const { objective, trainable, seed } = step;
    const z: Direction = ({ name, shape }) =>
      new LazyNoise(shape, [{ stream: stream(seed, name), weight: 1 }]);
    const plus = await objective.losses(shiftedPass(trainable, z, epsilon));
    const minus = await objective.losses(shiftedPass(trainable, z, -epsilon));
    const resolved = checkResolved(step, plus, minus);
    const slopes = Array.from(plus, (loss, b) => resolved ? (loss - minus[b]) / (2 * epsilon) : 0);
    const huge = slopes.find((slope) => Math.abs(slope) > LARGEST_SLOPE);
    if (huge !== undefined) throw new DivergedError("slope", huge);
    return {
      loss: (mean(plus) + mean(minus)) / 2,
      forEach(sink): void {
        for (const parameter of trainable) {
          const direction = z(parameter);
          sink(parameter, Object.assign(direction.times(mean(slopes)), { byExample: { direction, slopes } }));
        }
      },
    };
  },
);
