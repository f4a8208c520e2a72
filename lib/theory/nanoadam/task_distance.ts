import { dot } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { Sample } from "../../base/statistics.ts";
import { type Claim, claim } from "../claim.ts";
import { check, checkMean } from "../shared/checks.ts";
import { normals } from "../shared/draws.ts";
import { PAPER } from "./paper.ts";
import { labelled, type Net } from "./toy.ts";

const ROUNDING = 1e-9;

/** A = E f(x)² for x ~ N(0, I), from E relu(u·x)·relu(v·x) = ‖u‖‖v‖·(sin θ + (π − θ)·cos θ)/2π. */
function squaredNorm([a, w]: Net): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) {
    for (let j = 0; j < a.length; j++) {
      const inner = w[2 * i] * w[2 * j] + w[2 * i + 1] * w[2 * j + 1];
      const across = Math.abs(w[2 * i] * w[2 * j + 1] - w[2 * i + 1] * w[2 * j]);
      sum += a[i] * a[j] * (across + (Math.PI - Math.atan2(across, inner)) * inner);
    }
  }
  return sum / (2 * Math.PI);
}

/** B = Σ aᵢ² + ‖wᵢ‖² */
const weightBound = ([a, w]: Net): number => dot(a, a) + dot(w, w);

const balanced = (size: number): Net => [Float64Array.of(size), Float64Array.of(size, 0)];

export const taskDistance: Claim = claim({
  id: "nanoadam/task-distance",
  paper: PAPER,
  label: "Lemma E.2",
  source: "result",
  statement: "The distance between two tasks is at most B = Σ aᵢ² + ‖wᵢ‖² over the added neurons.",
  assumptions: "x ~ N(0, I).",
  kind: "mathematics",
  control: "The inputs have a standard deviation of 10.",
  qualification:
    "The distance is printed as a squared norm A, for which the bound is sure only if B ≤ 8, as in the paper's " +
    "toy. The proof bounds the norm √A, and gives the sharp form √A ≤ B/√8. We could not compare our copy with " +
    "the typeset paper, so the stray square may be the copy's.",
  repair: { corrects: "the norm for its square", inPaper: "its proof bounds the norm" },
  expected: "misprint",
  options: { draws: whole(5000, "The random networks", { min: 100 }) },

  async run({ draws }, lab) {
    const random = lab.random("networks");
    const draw = (neurons: number, scale: number): Net =>
      [neurons, 2 * neurons].map((length) => normals(length, random, scale)) as Net;
    let [norm, square] = [0, 0];
    for await (const _ of lab.draws(draws)) {
      const net = draw(1 + random.below(8), 10 ** (2 * random.uniform() - 1));
      const a = squaredNorm(net), b = weightBound(net);
      [norm, square] = [Math.max(norm, Math.sqrt(a) / b), Math.max(square, a / b)];
    }
    const probe = draw(4, 1), sampled = new Sample(labelled(probe, 20_000, random).y.map((y) => y * y));
    const sharp = 1 / Math.sqrt(8), tight = Math.sqrt(squaredNorm(balanced(3))) / weightBound(balanced(3));
    return {
      instance: `${draws} networks of 1 to 8 neurons on two inputs, at scales from 0.1 to 10`,
      checks: [
        checkMean("claim", "A by sampling, against its closed form", sampled, "=", squaredNorm(probe)),
        check("claim", "Largest √A/B", norm, "≤", 1, ROUNDING),
        check("claim", "Largest √A/B, against the sharp bound", norm, "≤", sharp, ROUNDING),
        check("claim", "√A/B of one balanced neuron", tight, "=", sharp, ROUNDING),
        check("printed", "Largest A/B", square, "≤", 1, ROUNDING),
        // f is homogeneous, so wider inputs scale its norm.
        check("control", "Largest √A/B with wider inputs", 10 * norm, "≤", 1, ROUNDING),
      ],
      charts: [{
        title: "One balanced neuron",
        x: { label: "B", log: true },
        y: { label: "Distance", log: true },
        points: [0.5, 1, 2, 4, 8].map(balanced).flatMap((net) => {
          const x = weightBound(net), a = squaredNorm(net);
          return [
            { series: "√A, against B/√8", x, measured: Math.sqrt(a), predicted: sharp * x },
            { series: "A as printed, against B", x, measured: a, predicted: x },
          ];
        }),
      }],
    };
  },
});
