/** Tests an inequality of Appendix F at many points of many convex functions. */
import { dot, norm } from "../../base/algebra.ts";
import { type Options, whole } from "../../base/options.ts";
import { sum } from "../../base/statistics.ts";
import type { Finding, Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, type Role } from "../shared/checks.ts";
import { Layer, layerNumber, pointAt } from "./convex.ts";
import { SLACK } from "./paper.ts";

/** What the lemmas speak of, at one point of one layer. */
export interface Place {
  layer: Layer;
  theta: Float64Array;
  mu: number;
  radius: number;
  lambda: number;
  gap: number;
  distance: number;
  gradientNorm: number;
  /** H⁻¹g */
  newton: Float64Array;
  /** gᵀH⁻¹g */
  decrement: number;
  /** D = Σ min(λ|g_j|, g_j²/H_jj) */
  clippedDecrement: number;
}

export function placeOn(layer: Layer, theta: Float64Array, lambda: number = layer.lambda): Place {
  const g = layer.gradient(theta), newton = layer.newton(theta), { mu, radius } = layer;
  return {
    layer,
    theta,
    mu,
    radius,
    lambda,
    gap: layer.gap(theta),
    distance: norm(theta),
    gradientNorm: norm(g),
    newton,
    decrement: dot(g, newton),
    clippedDecrement: sum(g, (x, j) => Math.min(lambda * Math.abs(x), x * newton[j])),
  };
}

/** "Where `applies`, left ≤ right", with `ratio` as left ÷ right. */
export interface Inequality {
  name: string;
  applies(place: Place): boolean;
  ratio(place: Place): number;
}

/** An inequality with its part in the verdict. `stretch` multiplies the R that each function declares. */
export interface Trial extends Inequality {
  role: Role;
  stretch?: number;
}

/** The size of the bank. */
export interface BankOptions {
  functions: number;
  points: number;
  dimensions: number;
}

export const BANK: Options<BankOptions> = {
  functions: whole(72, "The random functions", { min: 48, max: 10_000 }),
  points: whole(150, "The points on each", { min: 150, max: 100_000 }),
  dimensions: whole(8, "The largest dimension d", { min: 1, max: 16 }),
};

const STRETCH = 40, NEAREST = 1e-3, FARTHEST = 20, BINS = 15, FEWEST_POINTS = 1000;

/** What most lemmas' control breaks. */
export const WRONG_RADIUS: string = `R declared ${STRETCH} times too large, which breaks Assumption 2.`;

/** The inequality, and the same with R too large. */
export function withControl(inequality: Inequality): Trial[] {
  const name = `${inequality.name}, with R too large`;
  return [{ ...inequality, role: "claim" }, { ...inequality, name, role: "control", stretch: STRETCH }];
}

/** Checks a printed inequality at one place, and whether its assumptions are met there. */
export function printedAt(inequality: Inequality, place: Place, where: string): Check {
  return {
    ...check("printed", `${inequality.name}, ${where}`, inequality.ratio(place), "≤", 1, SLACK),
    meets: { ...assumptionsOf(place.layer), "the lemma's hypothesis": inequality.applies(place) },
  };
}

/** Whether a layer meets the paper's assumptions. */
export function assumptionsOf({ mu, radius, shape }: Layer): Record<string, boolean> {
  return { "Assumption 1": mu > 0, "Assumption 2": radius <= shape.radius };
}

/** Each trial's largest ratio, over the points that meet its hypothesis. */
export async function sweep(trials: Trial[], options: BankOptions, lab: Lab): Promise<Finding> {
  const { functions, points, dimensions } = options, random = lab.random("bank");
  const tallies = trials.map(() => ({ count: 0, largest: new Array<number>(BINS).fill(-Infinity) }));
  const distanceAt = (share: number): number => NEAREST * (FARTHEST / NEAREST) ** share;
  for (let index = 0; index < functions; index++) {
    await lab.pause();
    const layer = layerNumber(index, dimensions, random), { shape, weights, radius } = layer;
    const declared = trials.map(({ stretch }) => stretch && new Layer(shape, weights, stretch * radius));
    for (let i = 0; i < points; i++) {
      const share = (i + random.uniform()) / points, bin = Math.floor(share * BINS);
      const theta = pointAt(random, weights.length, distanceAt(share)), honest = placeOn(layer, theta);
      trials.forEach(({ applies, ratio }, t) => {
        const place = declared[t] ? placeOn(declared[t], theta) : honest, tally = tallies[t];
        if (!applies(place)) return;
        tally.count++;
        tally.largest[bin] = Math.max(tally.largest[bin], ratio(place));
      });
    }
  }

  const fewest = Math.min(...tallies.map(({ count }) => count));
  const rows = trials.flatMap(({ name, role }, t) =>
    tallies[t].largest.map((measured, bin): ChartPoint => ({
      series: name,
      x: distanceAt((bin + 0.5) / BINS),
      measured,
      ...role === "claim" ? { predicted: 1 } : { control: role === "control" },
    })).filter(({ measured }) => measured > -Infinity)
  );
  return {
    instance:
      `${functions} functions Σ a_j·φ(θ_j) of 1 to ${dimensions} values, with φ in turn cosh x − 1, ` +
      `eˣ − 1 − x and log cosh x and a_j from 0.01 to 100; ${points} points on each, ${NEAREST} to ${FARTHEST} ` +
      "from the minimiser; λ = R/2√d",
    checks: [
      ...trials.map(({ role, name }, t) =>
        check(role, `Largest ${name}`, Math.max(...tallies[t].largest), "≤", 1, SLACK)
      ),
      check("claim", "Points that meet the hypothesis", fewest, "≥", FEWEST_POINTS, 0),
    ],
    charts: [{
      title: "The bound is met where the ratio is at most 1",
      x: { label: "Distance from the minimiser", log: true },
      y: { label: "Largest left side ÷ right side", log: true },
      points: rows,
    }],
  };
}

/** A finding with more checks. */
export function plus(finding: Finding, ...checks: Check[]): Finding {
  return { ...finding, checks: [...finding.checks, ...checks] };
}
