/** What pruning does to the gradients, measured on the code that trains. */
import { multiply, relativeError, transpose, type Values } from "../../base/algebra.ts";
import { real, whole } from "../../base/options.ts";
import { tf } from "../../gpu/tf.ts";
import { backpropagate } from "../../methods/core/backprop.ts";
import { LazyColumns } from "../../methods/core/lazy_columns.ts";
import { type Estimator, make } from "../../methods/core/parts.ts";
import { backrazor, prebackrazor } from "../../methods/prebackrazor/method.ts";
import type { RazorOptions } from "../../methods/prebackrazor/options.ts";
import { Razor } from "../../methods/prebackrazor/razor.ts";
import { keptCount, pruned } from "../../methods/prebackrazor/stash.ts";
import type { Linear } from "../../models/layers.ts";
import { randomLinear } from "../../models/mlp.ts";
import type { PassOptions } from "../../models/site.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, ClaimChart } from "../records.ts";
import { check } from "../shared/checks.ts";
import { PAPER } from "./paper.ts";
import { FLOAT32_TOLERANCE, gaussian, geluNetwork, Stack } from "./stack.ts";

const SIZES = {
  width: whole(48, "The width of every layer", { min: 32, max: 512 }),
  rows: whole(20, "The rows of the input", { min: 2, max: 512 }),
  sparsity: real(0.7, "A sparsity of your own, beside 0.3 and 0.5", { min: 0.3, max: 0.95 }),
};

const sparsities = (own: number): number[] => [...new Set([0.3, 0.5, own])].sort((a, b) => a - b);

/** Each series' errors, by sparsity. */
class Errors {
  readonly #points: ChartPoint[] = [];

  add(series: string, x: number, measured: number, control = false): void {
    this.#points.push({ series, x, measured, ...control ? { control } : { predicted: 0 } });
  }

  largest(series: string): number {
    return Math.max(
      ...this.#points.filter((point) => point.series === series).map(({ measured }) => measured),
    );
  }

  chart(title: string): ClaimChart {
    return { title, x: { label: "Sparsity" }, y: { label: "Relative error" }, points: this.#points };
  }
}

/** Backpropagation that prunes these layers' inputs alone, and the activation's if the options say so. */
function pruning(layers: readonly Linear[], options: RazorOptions): Estimator {
  return async (step) => {
    const cuts = new Map(
      layers.map((layer) => [layer, { stash: (x: tf.Tensor) => pruned([x], options.sparsity) }]),
    );
    using razor = new Razor(cuts, options, step.seed);
    return await backpropagate(step, 0, { hook: razor.hook });
  };
}

function largestEntries(x: Values, sparsity: number): Float64Array {
  const least = Float64Array.from(x, Math.abs).sort().at(-keptCount(x.length, sparsity))!;
  return Float64Array.from(x, (value) => Math.abs(value) >= least ? value : 0);
}

export const factorisation: Claim = claim({
  id: "prebackrazor/factorisation",
  paper: PAPER,
  label: "Lemma 1",
  source: "result",
  statement:
    "A weight's gradient is its layer's input times a transformation, and pruning changes the first factor.",
  assumptions: "The network is linear.",
  kind: "method",
  control: "GELU between the layers, with its derivative taken from pruned values.",
  qualification:
    "The lemma puts a prime on the transformation too. That is needless: it does not change at all.",
  expected: "holds",
  options: SIZES,

  async run({ width, rows, sparsity: own }, lab) {
    const x = gaussian(rows * width, lab.random("input")), errors = new Errors();
    const layers = [0, 1, 2].map((i) => randomLinear(`layers.${i}`, width, width, lab.seed));
    using linear = new Stack(x, width, layers);
    using curved = new Stack(x, width, [geluNetwork(width, lab.seed)]);
    const [exact, exactCurved] = [await linear.problem().gradient(), await curved.problem().gradient()];

    // The first layer's transformation, in float64 and with nothing pruned: Δ = X·W₁ᵀW₂ᵀW₃ᵀ·W₃W₂.
    const weights = await Promise.all(layers.map(({ weight }) => weight.tensor.data<"float32">()));
    const factors = [...weights.map((weight) => transpose(weight, width)), weights[2], weights[1]];
    const delta = factors.reduce((product: Values, factor) => multiply(product, factor, width), x);

    for (const sparsity of sparsities(own)) {
      await lab.pause();
      const options = { sparsity, attentionInputs: "keep", activationInputs: "prune", clip: 0 } as const;
      const later = await linear.problem().estimate(pruning(layers.slice(1), options), 0);
      const all = await linear.problem().estimate(make(backrazor, { sparsity }), 0);
      const bent = await curved.problem().estimate(pruning([], options), 0);
      const product = multiply(transpose(delta, rows), largestEntries(x, sparsity), rows);
      errors.add("Later layers pruned", sparsity, relativeError(later[1], exact[1]));
      errors.add("All pruned, against ΔᵀX̃", sparsity, relativeError(all[1], product));
      errors.add("GELU", sparsity, relativeError(bent[1], exactCurved[1]), true);
    }
    return {
      instance: `three Gaussian layers of width ${width}, on ${rows} rows`,
      checks: [
        check(
          "claim",
          "Change in the first layer's gradient when later inputs are pruned",
          errors.largest("Later layers pruned"),
          "=",
          0,
          1e-12,
        ),
        check(
          "claim",
          "Its distance from the exact Δ times the pruned input, when all are",
          errors.largest("All pruned, against ΔᵀX̃"),
          "=",
          0,
          FLOAT32_TOLERANCE,
        ),
        check("control", "The change under GELU", errors.largest("GELU"), "=", 0, 1e-12),
      ],
      charts: [errors.chart("The first layer's gradient")],
    };
  },
});

/** Backpropagation with the same columns of each layer's input zeroed in the forward pass. */
function maskingForward(width: number, sparsity: number): Estimator {
  const mask = Array.from({ length: width }, (_, d) => +(d < keptCount(width, sparsity)));
  const hook: PassOptions["hook"] = (site, input, rows, pass) =>
    site.forward(
      pass,
      site.kind === "linear" ? tf.mul(input as tf.Tensor, mask) as typeof input : input,
      rows,
    );
  return (step) => backpropagate(step, 0, { hook });
}

export const columnGradient: Claim = claim({
  id: "prebackrazor/column-gradient",
  paper: PAPER,
  label: "Eq. 5 to 9, §4.1",
  source: "remark",
  statement: "The drawn columns get their exact gradient, and the output and the input's gradient are exact.",
  assumptions: "The inputs of non-linear steps are kept or computed again.",
  kind: "method",
  control: "Pruning single entries, as BackRazor does; and pruning columns in the forward pass.",
  expected: "holds",
  options: SIZES,

  async run({ width, rows, sparsity: own }, lab) {
    using model = new Stack(gaussian(rows * width, lab.random("input")), width, [
      geluNetwork(width, lab.seed),
    ]);
    const problem = model.problem(), exact = await problem.gradient(), loss = await problem.objective.loss();
    const errors = new Errors(), lossErrors: number[] = [];
    for (const sparsity of sparsities(own)) {
      await lab.pause();
      const drawn: Set<number>[] = [];
      const watched: Estimator = async (step) => {
        const estimate = await make(prebackrazor, { sparsity, sampling: "uniform" })(step);
        lossErrors.push(Math.abs(estimate.loss / loss - 1));
        return {
          ...estimate,
          forEach: (sink) =>
            estimate.forEach((parameter, gradient) => {
              if (gradient instanceof LazyColumns) {
                drawn[problem.trainable.indexOf(parameter)] = new Set(gradient.columns);
              }
              sink(parameter, gradient);
            }),
        };
      };
      const sheared = await problem.estimate(watched, lab.random("columns", sparsity).seed());
      const inDrawn = (gradients: Float32Array[]): Float32Array =>
        Float32Array.from(
          drawn.flatMap((columns, p) => [...gradients[p]].filter((_, i) => columns.has(i % width))),
        );
      const entries = await problem.estimate(make(backrazor, { sparsity }), 0);
      const masked = await problem.estimate(maskingForward(width, sparsity), 0);
      errors.add("Drawn columns", sparsity, relativeError(inDrawn(sheared), inDrawn(exact)));
      errors.add("∂X", sparsity, relativeError(sheared[0], exact[0]));
      errors.add("Columns, entries pruned", sparsity, relativeError(inDrawn(entries), inDrawn(exact)), true);
      errors.add("∂X, forward pass pruned", sparsity, relativeError(masked[0], exact[0]), true);
    }
    const exactness = (role: "claim" | "control", description: string, measured: number) =>
      check(role, description, measured, "=", 0, FLOAT32_TOLERANCE);
    return {
      instance: `two Gaussian layers of width ${width} with GELU between them, on ${rows} rows`,
      checks: [
        exactness("claim", "Largest relative error of the drawn columns", errors.largest("Drawn columns")),
        exactness("claim", "Of the input's gradient", errors.largest("∂X")),
        exactness("claim", "Of the loss", Math.max(...lossErrors)),
        exactness(
          "control",
          "Of the same columns under BackRazor",
          errors.largest("Columns, entries pruned"),
        ),
        exactness("control", "Of ∂X with a pruned forward pass", errors.largest("∂X, forward pass pruned")),
      ],
      charts: [errors.chart("Distance from backpropagation")],
    };
  },
});
