/** The cpu backend's Laplace prior, in one pass and with no temporary tensor. */
import { implement } from "../../kernel.ts";
import { AverageOfShift, AverageScale, LaplaceGradients } from "../../ops/laplace.ts";
import { SIMD, type SimdBackend } from "../backend.ts";
import { commonSize } from "./fused.ts";

const clip = (value: number, limit: number): number =>
  value > limit ? limit : value < -limit ? -limit : value;

/** Registers them. */
export function registerLaplaceKernels(): void {
  implement(SIMD, LaplaceGradients, ({ weight, anchor, scale, gradient }, attrs, cpu: SimdBackend) => {
    const { alpha, beta, limit, gain, log, floor } = attrs;
    const size = commonSize(weight.size, anchor, scale, gradient);
    const results = [cpu.editable(gradient, true), cpu.empty(scale.shape)];
    const [ofWeight, ofScale, now, before, stored] = [...results, weight, anchor, scale]
      .map((tensor) => cpu.floats(tensor));
    for (let i = 0; i < size; i++) {
      const shift = now[i] - before[i], lambda = Math.max(log ? Math.exp(stored[i]) : stored[i], floor);
      const inverse = 1 / lambda, slope = Math.abs(shift) * inverse + alpha - 2 - beta * lambda;
      ofWeight[i] += gain * (+(shift > 0) - +(shift < 0)) * Math.min(inverse, limit);
      ofScale[i] = -gain * clip(log ? slope + 1 : slope * inverse, limit);
    }
    return results;
  });

  implement(SIMD, AverageScale, ({ mean, scale }, { share, log, floor }, cpu: SimdBackend) => {
    const size = commonSize(mean.size, scale), out = cpu.editable(mean, true);
    const means = cpu.floats(out), stored = cpu.floats(scale);
    for (let i = 0; i < size; i++) {
      means[i] += share * (Math.max(log ? Math.exp(stored[i]) : stored[i], floor) - means[i]);
    }
    return out;
  });

  implement(SIMD, AverageOfShift, ({ mean, weight, anchor }, { table, share }, cpu: SimdBackend) => {
    const size = commonSize(mean.size, weight, anchor), out = cpu.editable(mean, true);
    const [means, now, before] = [out, weight, anchor].map((tensor) => cpu.floats(tensor));
    const { start, step, values } = table, last = values.length - 1;
    for (let i = 0; i < size; i++) {
      const place = Math.min(Math.max((Math.log(Math.abs(now[i] - before[i])) - start) / step, 0), last);
      const below = Math.min(place | 0, last - 1);
      means[i] += share * (values[below] + (values[below + 1] - values[below]) * (place - below) - means[i]);
    }
    return out;
  });
}
