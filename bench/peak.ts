/** How much of a step is the multiplying that it cannot do without. */
import { watchKernels } from "../lib/gpu/engine.ts";
import { noise, stream } from "../lib/gpu/noise.ts";
import {
  Linear as LinearKernel,
  linear,
  LinearInputGradient,
  LinearWeightGradient,
} from "../lib/gpu/ops/linear.ts";
import { type Precision, withPrecision } from "../lib/gpu/precision.ts";
import { tf } from "../lib/gpu/tf.ts";
import { Linear } from "../lib/models/layers.ts";
import type { Model } from "../lib/models/model.ts";

/** Counts the floating-point operations of linear layers, until it is disposed. Attention's are not among them. */
export function countProducts(): Disposable & { operations: number } {
  const counted = Object.assign(
    watchKernels((name, { x, dy, weight }) => {
      if (name === LinearKernel.kernelName) counted.operations += 2 * x!.shape[0] * weight!.size;
      if (name === LinearInputGradient.kernelName) counted.operations += 2 * dy!.shape[0] * weight!.size;
      if (name === LinearWeightGradient.kernelName) counted.operations += 2 * dy!.size * x!.shape[1]!;
    }),
    { operations: 0 },
  );
  return counted;
}

/** The best rate, in operations a second, at which any of a block's weights multiplies 1,536 rows again and again. */
export function peakRate(model: Model, precision: Precision = "float32"): number {
  const layers = model.sites.filter((site) => site instanceof Linear).filter(({ role }) => role).slice(0, 7),
    rows = 1536;
  return Math.max(...layers.map(({ weight, inputs }) =>
    tf.tidy(() => {
      const x = noise(stream(0, "x"), [rows, inputs]);
      let best = Infinity;
      for (const end = performance.now() + 150; performance.now() < end;) {
        const started = performance.now();
        withPrecision(precision, () => linear(x, weight.tensor)).dispose();
        best = Math.min(best, performance.now() - started);
      }
      return 2e3 * rows * weight.size / best;
    })
  ));
}
