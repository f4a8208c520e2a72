/** The paper's account of weight noise (SPSA), with real finite differences in float64. */
import { cosine, dot, squaredDistance } from "../../base/algebra.ts";
import { type Options, whole } from "../../base/options.ts";
import type { Random } from "../../base/random.ts";
import { Sample } from "../../base/statistics.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { checkMean } from "../shared/checks.ts";
import { clearlyAbove, PAPER, point } from "./paper.ts";

/** A loss about θ = 0, where it has this gradient, of length 1. */
interface Landscape {
  gradient: Float64Array;
  loss(theta: Float64Array): number;
}

/** The gradient is uneven, since Rademacher noise does best on an uneven one and so makes the clearest control. */
function quadratic(dimensions: number): Landscape {
  const uneven = Float64Array.from({ length: dimensions }, (_, j) => 0.7 ** j);
  const length = Math.sqrt(dot(uneven, uneven)), gradient = uneven.map((x) => x / length);
  return { gradient, loss: (theta) => dot(gradient, theta) + dot(theta, theta) / 2 };
}

function cubic(dimensions: number): Landscape {
  return {
    gradient: Float64Array.from({ length: dimensions }, (_, j) => +(j === 0)),
    loss: ([x]) => x + x ** 3,
  };
}

const NOISES = {
  gaussian: (random: Random): number => random.normal(),
  rademacher: (random: Random): number => 2 * random.below(2) - 1,
};

interface Probing {
  directions: number;
  noise?: keyof typeof NOISES;
  epsilon?: number;
  /** The first direction stands for all of them. */
  reused?: boolean;
}

/** ‖ĝ − g‖², ĝ·g, (ĝ·g − 1)² and cos² over estimates that use about `budget` directions in all. */
async function spsa(
  { gradient, loss }: Landscape,
  { directions, noise = "gaussian", epsilon = 1e-3, reused }: Probing,
  budget: number,
  lab: Lab,
): Promise<Record<"error" | "inner" | "spread" | "square", Sample>> {
  const d = gradient.length, random = lab.random("spsa", d, directions, noise, epsilon);
  const found = { error: new Sample(), inner: new Sample(), spread: new Sample(), square: new Sample() };
  const [z, moved, estimate] = [0, 1, 2].map(() => new Float64Array(d));
  const at = (distance: number): number => {
    for (let j = 0; j < d; j++) moved[j] = distance * z[j];
    return loss(moved);
  };
  for (let draw = 0; draw < budget / directions; draw++) {
    if (draw % 1000 === 0) await lab.pause();
    estimate.fill(0);
    for (let k = 0; k < directions; k++) {
      if (k === 0 || !reused) { for (let j = 0; j < d; j++) z[j] = NOISES[noise](random); }
      const slope = (at(epsilon) - at(-epsilon)) / (2 * epsilon);
      for (let j = 0; j < d; j++) estimate[j] += slope * z[j] / directions;
    }
    const inner = dot(estimate, gradient);
    found.error.add(squaredDistance(estimate, gradient));
    found.inner.add(inner);
    found.spread.add((inner - 1) ** 2);
    found.square.add(cosine(estimate, gradient) ** 2);
  }
  return found;
}

const OPTIONS: Options<{ dimensions: number; directions: number; draws: number }> = {
  dimensions: whole(10, "The parameters d", { min: 3, max: 1000 }),
  directions: whole(4, "The larger number m of directions", { min: 2, max: 64 }),
  draws: whole(30_000, "The directions drawn for each point", { min: 10_000 }),
};

const ASSUMPTIONS =
  "Independent Gaussian directions, in the limit ε → 0, which is exact on a quadratic loss.";
const DIRECTIONS = { label: "Directions m", log: true };

export const spsaError: Claim = claim({
  id: "zoop/spsa-mse",
  paper: PAPER,
  label: "Theorem 2.1; Proposition A.1, Eq. 5",
  source: "result",
  statement: "SPSA with m directions in d dimensions is unbiased, and E‖ĝ − g‖² = (d + 1)·‖g‖²/m.",
  assumptions: "Independent Gaussian directions.",
  qualification: "It needs ε → 0. Theorem 2.1 leaves that implicit, and Proposition A.1 builds it in.",
  kind: "mathematics",
  control: "Rademacher directions, whose error is (d − 1)·‖g‖²/m.",
  repair: { assumes: "ε → 0", inPaper: "Proposition A.1 builds it in" },
  expected: "conditional",
  options: OPTIONS,

  async run({ dimensions: d, directions, draws }, lab) {
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (
      const [size, m, budget] of [[d, 1, draws], [d, directions, draws], [5 * d, 2 * directions, draws / 2]]
    ) {
      const { error, inner } = await spsa(quadratic(size), { directions: m }, budget, lab);
      checks.push(
        checkMean("claim", `E ĝ·g ÷ ‖g‖², d = ${size}, m = ${m}`, inner, "=", 1),
        checkMean("claim", "Its relative squared error", error, "=", (size + 1) / m),
      );
      points.push(point(`d = ${size}`, m, error, (size + 1) / m));
    }
    const wide = (await spsa(cubic(d), { directions: 1, epsilon: 0.3 }, draws, lab)).error;
    const signs = (await spsa(quadratic(d), { directions: 1, noise: "rademacher" }, draws, lab)).error;
    return {
      instance: `quadratic losses of ${d} and ${
        5 * d
      } parameters, and θ₁ + θ₁³; ${draws} directions for each point`,
      checks: [
        ...checks,
        checkMean("printed", "Relative squared error on θ₁ + θ₁³ with ε = 0.3", wide, "=", d + 1),
        checkMean("control", "Relative squared error with Rademacher noise", signs, "=", d + 1),
      ],
      charts: [{
        title: "The error of weight noise",
        x: DIRECTIONS,
        y: { label: "‖ĝ − g‖² ÷ ‖g‖²", log: true },
        points: [
          ...points,
          point("Rademacher", 1, signs),
          { series: "A cubic loss, ε = 0.3", x: 1, measured: wide.mean, error: wide.tolerance() },
        ],
      }],
    };
  },
});

export const spsaInner: Claim = claim({
  id: "zoop/spsa-inner",
  paper: PAPER,
  label: "Proposition A.1",
  source: "result",
  statement: "SPSA with m directions has E ĝ·g = ‖g‖² and var(ĝ·g) = 2‖g‖⁴/m, in any dimension.",
  assumptions: ASSUMPTIONS,
  kind: "mathematics",
  control: "Rademacher directions, whose variance is lower by 2·Σg⁴.",
  expected: "holds",
  options: OPTIONS,

  async run({ dimensions, directions, draws }, lab) {
    const landscape = quadratic(dimensions), checks: Check[] = [], points: ChartPoint[] = [];
    for (const m of [1, directions]) {
      const { inner, spread } = await spsa(landscape, { directions: m }, draws, lab);
      checks.push(
        checkMean("claim", `E ĝ·g, m = ${m}`, inner, "=", 1),
        checkMean("claim", `var(ĝ·g), m = ${m}`, spread, "=", 2 / m),
      );
      points.push(point("Gaussian", m, spread, 2 / m));
    }
    const { spread } = await spsa(landscape, { directions: 1, noise: "rademacher" }, draws, lab);
    return {
      instance:
        `a quadratic loss of ${dimensions} parameters with ‖g‖ = 1; ${draws} directions for each point`,
      checks: [...checks, checkMean("control", "var(ĝ·g) with Rademacher noise, m = 1", spread, "=", 2)],
      charts: [{
        title: "The variance along the gradient",
        x: DIRECTIONS,
        y: { label: "var(ĝ·g)", log: true },
        points: [...points, point("Rademacher", 1, spread)],
      }],
    };
  },
});

export const spsaCosine: Claim = claim({
  id: "zoop/spsa-cosine",
  paper: PAPER,
  label: "Theorem 2.1; Eq. 7",
  source: "result",
  statement: "SPSA with m directions in d dimensions has E cos²(ĝ, g) ≥ m/(d + m + 1).",
  assumptions: ASSUMPTIONS,
  kind: "mathematics",
  control: "One direction used m times.",
  expected: "holds",
  options: OPTIONS,

  async run({ dimensions: d, directions, draws }, lab) {
    const landscape = quadratic(d), bound = (m: number): number => m / (d + m + 1);
    const one = (await spsa(landscape, { directions: 1 }, draws, lab)).square;
    const many = (await spsa(landscape, { directions }, draws, lab)).square;
    const reused = (await spsa(landscape, { directions, reused: true }, draws, lab)).square;
    return {
      instance: `a quadratic loss of ${d} parameters; ${draws} directions for each point`,
      checks: [
        clearlyAbove("claim", "E cos², m = 1", one, bound(1)),
        checkMean("claim", "E cos², m = 1, against the exact 1/d", one, "=", 1 / d),
        clearlyAbove("claim", `E cos², m = ${directions}`, many, bound(directions)),
        clearlyAbove("control", `E cos², one direction used ${directions} times`, reused, bound(directions)),
      ],
      charts: [{
        title: "The squared cosine above its bound",
        x: DIRECTIONS,
        y: { label: "Mean cos²" },
        points: [
          point("SPSA", 1, one, bound(1)),
          point("SPSA", directions, many, bound(directions)),
          point("One direction reused", directions, reused),
        ],
      }],
    };
  },
});
