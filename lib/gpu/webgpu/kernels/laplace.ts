/** The gradients of the Laplace prior, in one pass. */
import { LaplaceGradients } from "../../ops/laplace.ts";
import type { Shader } from "../shader.ts";
import { commonSize, register } from "./register.ts";

const LAPLACE_GRADIENTS: Shader = {
  name: "laplaceGradients",
  per: "thread",
  floats: ["alpha", "beta", "limit", "gain", "floor"],
  main: `
    let shift = weight(i) - anchor(i);
    let lambda = max(select(scale(i), exp(min(scale(i), 80.0)), p.logarithm == 1u), p.floor);
    let slope = abs(shift) / lambda + (p.alpha - 2.0) - p.beta * lambda;
    of_weight[i] = gradient(i) + p.gain * sign(shift) * min(1.0 / lambda, p.limit);
    of_scale[i] = -p.gain * clamp(select(slope / lambda, slope + 1.0, p.logarithm == 1u), -p.limit, p.limit);`,
};

/** Registers them. */
export function registerLaplace(): void {
  register(LaplaceGradients, ({ weight, anchor, scale, gradient }, attrs, gpu) => {
    const { alpha, beta, limit, gain, floor, log } = attrs;
    const items = commonSize(weight.size, anchor, scale, gradient);
    const results = [gpu.target(gradient, true), gpu.empty(scale.shape)];
    gpu.run(LAPLACE_GRADIENTS, {
      items,
      outputs: { of_weight: results[0], of_scale: results[1] },
      inputs: { weight, anchor, scale, gradient },
      parameters: { alpha, beta, limit, gain, floor, logarithm: +log },
    });
    return results;
  });
}
