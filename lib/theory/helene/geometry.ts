/** Lemmas 1 to 4: how far the minimiser can be, and a path that leads to it. */
import { norm, squaredDistance } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint } from "../records.ts";
import { check } from "../shared/checks.ts";
import { BANK, plus, sweep, withControl, WRONG_RADIUS } from "./bank.ts";
import { bowl, type Layer, layerNumber, pointAt } from "./convex.ts";
import { ASSUMPTIONS, PAPER, SEPARABLE, SLACK } from "./paper.ts";
import { inTheValley, ONE_LAYER, VALLEY } from "./valley.ts";

const LEMMA = { paper: PAPER, assumptions: ASSUMPTIONS, kind: "mathematics" } as const;

/** The least gap at distance 1, for one or two values: a search of the circle that narrows around its best angle. */
function leastOnSphere(layer: Layer): number {
  const at = (angle: number): number =>
    layer.gap(Float64Array.of(Math.cos(angle), Math.sin(angle)).subarray(0, layer.weights.length));
  if (layer.weights.length === 1) return Math.min(at(0), at(Math.PI));
  let best = 0, least = at(0);
  for (let spacing = Math.PI / 100; spacing > 1e-8; spacing /= 100) {
    for (let i = -100, centre = best; i <= 100; i++) {
      const angle = centre + i * spacing, gap = at(angle);
      if (gap < least) [best, least] = [angle, gap];
    }
  }
  return least;
}

export const coercive: Claim = claim({
  ...LEMMA,
  id: "helene/coercive",
  label: "Lemma 1",
  source: "result",
  statement:
    "The loss grows without bound: at a distance r ≥ 1 from the minimiser the gap is at least Δ·r, " +
    "where Δ is the least gap at distance 1.",
  control: "1 − exp(−θ²), which is not convex.",
  qualification: `Checked for one layer. With several, the linear bound needs that ${SEPARABLE}.`,
  expected: "holds",
  options: { functions: BANK.functions, points: BANK.points },
  async run(size, lab) {
    const least = new Map<Layer, number>(), well = (x: number): number => 1 - Math.exp(-x * x);
    const finding = await sweep(
      [{
        role: "claim",
        name: "Δ·distance ÷ gap",
        applies: ({ distance }) => distance >= 1,
        ratio({ layer, distance, gap }): number {
          if (!least.has(layer)) least.set(layer, leastOnSphere(layer));
          return least.get(layer)! * distance / gap;
        },
      }],
      { ...size, dimensions: 2 },
      lab,
    );
    return plus(
      finding,
      check("control", "The same for 1 − exp(−θ²) at 10", well(1) * 10 / well(10), "≤", 1, SLACK),
    );
  },
});

export const lossRadius: Claim = claim({
  ...LEMMA,
  id: "helene/loss-radius",
  label: "Lemma 2",
  source: "result",
  statement: "If the gap is at most μR²/4, the layer is within R of its minimiser.",
  control: WRONG_RADIUS,
  ...ONE_LAYER,
  options: BANK,
  run: async (size, lab) =>
    plus(
      await sweep(
        withControl({
          name: "distance ÷ R",
          applies: ({ gap, mu, radius }) => gap <= mu * radius ** 2 / 4,
          ratio: ({ distance, radius }) => distance / radius,
        }),
        size,
        lab,
      ),
      inTheValley("Distance ÷ R", VALLEY.distance, { "gap ≤ μR²/4": VALLEY.gap <= 1 / 4 }),
    ),
});

export const gradientRadius: Claim = claim({
  ...LEMMA,
  id: "helene/gradient-radius",
  label: "Lemma 3",
  source: "result",
  statement: "If ‖g‖ ≤ μR/2, the layer is within R of its minimiser.",
  control: WRONG_RADIUS,
  ...ONE_LAYER,
  options: BANK,
  run: async (size, lab) =>
    plus(
      await sweep(
        withControl({
          name: "distance ÷ R",
          applies: ({ gradientNorm, mu, radius }) => gradientNorm <= mu * radius / 2,
          ratio: ({ distance, radius }) => distance / radius,
        }),
        size,
        lab,
      ),
      inTheValley("Distance ÷ R", VALLEY.distance, { "‖g‖ ≤ μR/2": VALLEY.gradientNorm <= 1 / 2 }),
    ),
});

const MARKS = 10, SUBSTEPS = 60;

/** θ at t = 0, 0.1, …, 1 under θ′ = −H⁻¹·g, with g, both or neither frozen at the start. Runge and Kutta's classic rule. */
function flow(layer: Layer, start: Float64Array, frozen: "gradient" | "both" | "neither"): Float64Array[] {
  const dt = 1 / (MARKS * SUBSTEPS);
  const path = [start];
  const velocity = (theta: Float64Array): Float64Array => {
    const g = layer.gradient(frozen === "neither" ? theta : start);
    return layer.hessian(frozen === "both" ? start : theta).map((h, j) => -g[j] / h);
  };
  let theta = start;
  for (let i = 1; i <= MARKS * SUBSTEPS; i++) {
    const ahead = (k: Float64Array, time: number): Float64Array =>
      velocity(theta.map((x, j) => x + time * k[j]));
    const k1 = velocity(theta), k2 = ahead(k1, dt / 2), k3 = ahead(k2, dt / 2), k4 = ahead(k3, dt);
    theta = theta.map((x, j) => x + dt * (k1[j] + 2 * k2[j] + 2 * k3[j] + k4[j]) / 6);
    if (i % SUBSTEPS === 0) path.push(theta);
  }
  return path;
}

export const newtonFlow: Claim = claim({
  ...LEMMA,
  id: "helene/newton-flow",
  label: "Lemma 4",
  source: "result",
  statement:
    "The solution of θ′ = −H(θ)⁻¹g(θ) has g(t) = (1 − t)·g(0), and so reaches the minimiser at t = 1.",
  control: "The Hessian is frozen at the start too, which gives a straight Newton step.",
  qualification: "The gradient is meant to be frozen at the start: θ′ = −H(θ(t))⁻¹g(θ(0)), which holds. As " +
    "printed, g(t) = e⁻ᵗ·g(0), as the proof itself finds. The lemma is also worded as a hypothesis.",
  repair: {
    corrects: "the gradient is frozen at the start",
    inPaper: "it is the derivative of the lemma's g(t) = (1 − t)·g(0), which Lemma 5 goes on to use",
  },
  expected: "misprint",
  options: { functions: whole(12, "The random functions", { min: 1, max: 10_000 }) },
  async run({ functions }, lab) {
    const random = lab.random("starts"), points: ChartPoint[] = [], worst = [0, 0, 0];
    for (let index = 0; index < functions; index++) {
      await lab.pause();
      const layer = layerNumber(index, 8, random), start = pointAt(random, layer.weights.length, 1.5);
      const first = layer.gradient(start);
      (["gradient", "both", "neither"] as const).forEach((frozen, form) =>
        flow(layer, start, frozen).forEach((theta, mark) => {
          const g = layer.gradient(theta), t = mark / MARKS;
          const residual = Math.sqrt(squaredDistance(g, first.map((x) => (1 - t) * x))) / norm(first);
          worst[form] = Math.max(worst[form], residual);
          if (index > 0) return;
          const part = {
            gradient: { series: "Frozen gradient", predicted: 1 - t },
            both: { series: "Frozen Hessian too", control: true },
            neither: { series: "As printed" },
          }[frozen];
          points.push({ ...part, x: t, measured: norm(g) / norm(first) });
        })
      );
    }
    const residual = "Largest ‖g(t) − (1 − t)·g(0)‖ ÷ ‖g(0)‖", integration = 1e-8;
    const [end] = flow(bowl(), Float64Array.of(1), "neither")[MARKS];
    return {
      instance: `${functions} convex functions from distance 1.5, in ${MARKS * SUBSTEPS} fourth-order steps`,
      checks: [
        check("claim", `${residual}, frozen`, worst[0], "=", 0, integration),
        check("control", `${residual}, with the Hessian frozen too`, worst[1], "=", 0, integration),
        check("printed", `${residual}, as printed`, worst[2], "=", 0, integration),
        check("printed", "θ(1) on θ²/2 from 1, as printed", end, "=", 0, integration),
      ],
      charts: [{
        title: "The gradient along the path",
        x: { label: "Time t" },
        y: { label: "‖g(t)‖ ÷ ‖g(0)‖" },
        points,
      }],
    };
  },
});
