/** Eq. 1 and 2: why activations are kept at all. */
import { dot, multiply, relativeError, type Values } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { type Claim, claim } from "../claim.ts";
import { Chain } from "../shared/chain.ts";
import { check } from "../shared/checks.ts";
import { Problem } from "../shared/problem.ts";
import { ROUNDING } from "./instance.ts";
import { PAPER } from "./paper.ts";

/** Central differences of this step err by about its square, and by 2⁻⁵³ over it. */
const STEP = 1e-5, DIFFERENCING = 1e-7;

const tanhSlope = (a: number): number => 1 - Math.tanh(a) ** 2;

/** The pre-activation of each layer, and the output less its target. */
function forward(weights: Values[], x: Values, target: Values): { cached: Values[]; residual: Values } {
  const cached: Values[] = [];
  const output = weights.reduce((z, weight) => {
    cached.push(multiply(weight, z, z.length));
    return cached.at(-1)!.map(Math.tanh);
  }, x);
  return { cached, residual: output.map((value, i) => value - target[i]) };
}

/** Eq. 1 for the first weight, with each factor of Eq. 2 taken as diag(slope(a))·W. */
function byChainRule(weights: Values[], x: Values, target: Values, slope: (a: number) => number): Values {
  const { cached, residual } = forward(weights, x, target);
  const scaled = (dz: Values, layer: number): Values => dz.map((value, i) => value * slope(cached[layer][i]));
  let dz = residual;
  for (let layer = weights.length - 1; layer > 0; layer--) {
    dz = multiply(scaled(dz, layer), weights[layer], dz.length);
  }
  return multiply(scaled(dz, 0), x, 1);
}

function byDifferences([first, ...rest]: Values[], x: Values, target: Values): Values {
  const loss = (entry: number, shift: number): number => {
    const moved = Float64Array.from(first, (value, i) => i === entry ? value + shift : value);
    const { residual } = forward([moved, ...rest], x, target);
    return dot(residual, residual) / 2;
  };
  return Float64Array.from(first, (_, i) => (loss(i, STEP) - loss(i, -STEP)) / (2 * STEP));
}

export const chainRule: Claim = claim({
  id: "tokenseek/chain-rule",
  paper: PAPER,
  label: "Eq. 1 and 2",
  source: "remark",
  statement:
    "A layer's Jacobian needs only its weight and its cached pre-activation, and the first weight's " +
    "gradient is a product of these.",
  assumptions: "Layers z = σ(Wz′), here with σ = tanh. Eq. 2's σ′(a) is read as a diagonal matrix.",
  kind: "mathematics",
  control: "σ′ is taken at the layer's output.",
  expected: "holds",
  options: { layers: whole(4, "The most layers", { min: 2, max: 16 }) },

  async run({ layers }, lab) {
    const rows: Record<"depth" | "formula" | "trained" | "wrong", number>[] = [];
    for (let depth = 1; depth <= layers; depth++) {
      await lab.pause();
      using model = Chain.random(new Array(depth + 1).fill(8), lab.seed);
      const examples = model.examples(1, lab.random("example")),
        { inputs, targets } = model.prepare(examples);
      const weights = await Promise.all(model.layers.map(({ weight }) => weight.tensor.data<"float32">()));
      const [trained] = await new Problem(model, examples, [model.layers[0].weight]).gradient();
      const formula = byChainRule(weights, inputs, targets, tanhSlope);
      const numerical = byDifferences(weights, inputs, targets);
      const wrong = byChainRule(weights, inputs, targets, (a) => tanhSlope(Math.tanh(a)));
      rows.push({
        depth,
        formula: relativeError(formula, numerical),
        trained: relativeError(trained, formula),
        wrong: relativeError(wrong, numerical),
      });
    }
    const worst = (key: "formula" | "trained" | "wrong"): number => Math.max(...rows.map((row) => row[key]));
    return {
      instance: `1 to ${layers} Gaussian layers of width 8, beside plain backpropagation in float32`,
      checks: [
        check("claim", "Eq. 1 against central differences", worst("formula"), "=", 0, DIFFERENCING),
        check("claim", "Backpropagation against Eq. 1", worst("trained"), "=", 0, ROUNDING),
        check("control", "With σ′ at the output, against differences", worst("wrong"), "=", 0, DIFFERENCING),
      ],
      charts: [{
        title: "The first weight's gradient, against central differences",
        x: { label: "Layers" },
        y: { label: "Relative error", log: true },
        points: rows.flatMap(({ depth: x, formula, wrong }) => [
          { series: "Eq. 1, against its tolerance", x, measured: formula, predicted: DIFFERENCING },
          { series: "σ′ at the output", x, measured: wrong, control: true },
        ]),
      }],
    };
  },
});
