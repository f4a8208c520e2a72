import { squaredDistance } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { sum } from "../../base/statistics.ts";
import { project } from "../../methods/prebackrazor/bandit.ts";
import { type Claim, claim } from "../claim.ts";
import { check } from "../shared/checks.ts";
import { normals } from "../shared/draws.ts";
import { PAPER } from "./paper.ts";

const FLOOR = 0.05;

/** Minimises Σ q·log(q/w) with no knowledge of the answer's form, by the best transfer within each pair in turn. */
function solve(w: readonly number[], budget: number): Float64Array {
  const q = new Float64Array(w.length).fill(budget / w.length);
  for (let sweep = 0, moved = 1; moved > 1e-14 && sweep < 10_000; sweep++) {
    moved = 0;
    for (let i = 0; i < w.length; i++) {
      for (let j = 0; j < i; j++) {
        const total = q[i] + q[j], free = total * w[i] / (w[i] + w[j]);
        const best = Math.min(1, total - FLOOR, Math.max(FLOOR, total - 1, free));
        moved = Math.max(moved, Math.abs(best - q[i]));
        [q[i], q[j]] = [best, total - best];
      }
    }
  }
  return q;
}

export const projection: Claim = claim({
  id: "prebackrazor/projection",
  paper: PAPER,
  label: "Algorithm 2, line 11",
  source: "remark",
  statement: "The KL projection of the weights gives probabilities that sum to the budget s.",
  assumptions: "D·p_min ≤ s ≤ D.",
  kind: "method",
  control: "The projection with no cap; and scaling to s first and clipping afterwards.",
  qualification:
    "The printed set has no bound q ≤ 1, so w = (0.9, 0.05, 0.05) with s = 2 gives 1.8. Probabilities " +
    "imply the bound, and the authors' code enforces it.",
  repair: { corrects: "the bound q ≤ 1 on the set", inPaper: "the authors' code enforces it" },
  expected: "misprint",
  options: {
    arms: whole(12, "The arms D", { min: 4, max: 64 }),
    draws: whole(50, "The random weights and budgets", { min: 10 }),
  },

  async run({ arms, draws }, lab) {
    const random = lab.random("weights"), found = { distance: 0, drift: 0, uncapped: 0, clipped: 0 };
    const note = (key: keyof typeof found, value: number): number => found[key] = Math.max(found[key], value);
    for await (const _ of lab.draws(draws)) {
      const logs = normals(arms, random, 2),
        w = [...logs].map(Math.exp);
      const budget = arms * (0.1 + 0.7 * random.uniform()),
        q = project(logs, budget, FLOOR),
        best = solve(w, budget);
      const clipped = w.map((weight) => Math.min(1, Math.max(FLOOR, budget * weight / sum(w))));
      note("distance", Math.sqrt(squaredDistance(q, best)));
      note("drift", Math.abs(sum(q) - budget));
      note("uncapped", Math.sqrt(squaredDistance(project(logs, budget, FLOOR, Infinity), best)));
      note("clipped", Math.abs(sum(clipped) - budget));
    }
    const w = [0.9, 0.05, 0.05],
      first = (budget: number, cap: number): number =>
        project(Float64Array.from(w, Math.log), budget, FLOOR, cap)[0];
    return {
      instance: `${draws} log-normal sets of ${arms} weights, with p_min = ${FLOOR}`,
      checks: [
        check("claim", "Largest distance from a general solver", found.distance, "=", 0, 1e-6),
        check("claim", "Largest error of the sum", found.drift, "=", 0, 1e-9),
        check(
          "printed",
          "The first probability for w = (0.9, 0.05, 0.05), s = 2",
          first(2, Infinity),
          "≤",
          1,
          1e-9,
        ),
        check("control", "The distance with no cap", found.uncapped, "=", 0, 1e-6),
        check("control", "The sum's error when clipped afterwards", found.clipped, "=", 0, 1e-9),
      ],
      charts: [{
        title: "The first arm, for w = (0.9, 0.05, 0.05)",
        x: { label: "Budget s" },
        y: { label: "Probability" },
        points: [0.5, 0.8, 1.1, 1.5, 2, 2.5].flatMap((x) => [
          { series: "Capped, against the solver", x, measured: first(x, 1), predicted: solve(w, x)[0] },
          { series: "As printed", x, measured: first(x, Infinity), control: true },
        ]),
      }],
    };
  },
});
