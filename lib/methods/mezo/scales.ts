/** The weights w of MeZO's rescaled estimates (Definitions 6 and 7): one for each trained tensor. */
import { mean } from "../../base/statistics.ts";
import type { Parameter } from "../../models/parameter.ts";
import { denseSampler, squaredNorms } from "../core/directions.ts";
import type { Step } from "../core/parts.ts";
import { shiftedPass } from "../core/probe.ts";

/** How the weights are found. */
export interface ScaleOptions {
  epsilon: number;
  rescale: "none" | "weights" | "gradients";
  rescaleSteps: number;
}

/** The least w, as a share of the mean. A norm that is nearly zero would make a huge probe. */
const FLOOR = 0.01;

/** The slope along noise on each tensor alone. Its size estimates that tensor's gradient norm (Proposition 1). */
export async function tensorSlopes({ objective, trainable, seed }: Step, epsilon: number): Promise<number[]> {
  const z = denseSampler()([{ seed: `${seed}/norms`, weight: 1 }]), slopes = [];
  for (const parameter of trainable) {
    const at = (distance: number): Promise<number> => objective.loss(shiftedPass([parameter], z, distance));
    slopes.push((await at(epsilon) - await at(-epsilon)) / (2 * epsilon));
  }
  return slopes;
}

/** Each tensor's w. Norms are divided by their mean, which ε and η absorb; a tensor whose norm is zero gets 1. */
export async function tensorScales(
  step: Step,
  { epsilon, rescale, rescaleSteps }: ScaleOptions,
): Promise<(parameter: Parameter) => number> {
  if (rescale === "none") return () => 1;
  const { trainable, index, state: { values } } = step;
  if (index % rescaleSteps === 0 || !values.scales) {
    const norms = rescale === "gradients"
      ? (await tensorSlopes(step, epsilon)).map(Math.abs)
      : Array.from(await squaredNorms(trainable, ({ tensor }) => tensor), Math.sqrt);
    const typical = mean(norms);
    values.scales = Object.fromEntries(
      trainable.map(({ name }, i) => [name, norms[i] === 0 ? 1 : Math.max(FLOOR, norms[i] / typical)]),
    );
  }
  const scales = values.scales as Record<string, number>;
  return ({ name }) => scales[name] ?? 1;
}
