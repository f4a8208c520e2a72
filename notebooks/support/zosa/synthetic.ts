/** Section 5.1 and Appendix C.1: ZOSA and its baselines on the test functions, for equal numbers of evaluations. */
import { cosine } from "../../../lib/base/algebra.ts";
import { Random } from "../../../lib/base/random.ts";
import { Sample } from "../../../lib/base/statistics.ts";
import { Lab } from "../../../lib/theory/claim.ts";
import { normals } from "../../../lib/theory/shared/draws.ts";
import { combine, probesFrom, settings, stepFrom } from "../../../lib/theory/zosa/vectors.ts";
import { minimize, MinimizeError, type Minimum } from "../../../lib/train/minimize.ts";
import { hessianNorm, TEST_FUNCTIONS, type TestFunction } from "./functions.ts";

interface Rival {
  method: string;
  options: Record<string, unknown>;
  /** The evaluations of a step with m probes. */
  cost(m: number): number;
  /** Where the search for its rate starts. */
  rate: number;
}

function oneSided(method: string, options: Record<string, unknown> = {}): Rival {
  return {
    method,
    options: { epsilon: 5e-3, difference: "forward", ...options },
    cost: (m) => m + 1,
    rate: 1e-2,
  };
}

/** With the paper's probe sizes. AdamW stands for ZO-AdaMM and ZO-RMSProp, and adds a bias correction to them. */
export const RIVALS: Record<string, Rival> = {
  "ZOSA": { method: "zosa", options: { epsilon: 1e-3, rho: 1e-5 }, cost: (m) => 2 * (m + 1), rate: 1e-4 },
  "ZO-signSGD": oneSided("mezo+sign"),
  "ZO-AdaMM": oneSided("mezo+adamw", { beta1: 0.9, beta2: 0.99 }),
  "ZO-RMSProp": oneSided("mezo+adamw", { beta1: 0, beta2: 0.99 }),
  "R-AdaZO": oneSided("mezo+r-adazo"),
  "MeZO": { method: "mezo", options: { epsilon: 5e-3 }, cost: (m) => 2 * m, rate: 1e-2 },
};

/** The size of a comparison. */
export interface SyntheticSettings {
  dimensions: number;
  directions: number;
  evaluations: number;
  seeds: number[];
  /** Without the search, each method runs at the rate where that would start. */
  search?: boolean;
  signal?: AbortSignal;
}

/** One point of one run. */
export interface CurveRow {
  function: string;
  method: string;
  step: number;
  evaluations: number;
  gap: number;
}

/** Where a method ended: means over the seeds, infinite if one diverged. */
export interface FinalRow {
  function: string;
  method: string;
  rate: number;
  gap: number;
  deviation: number;
  hessianNorm: number;
}

/** The seed of the search is none of the results'. */
const SEARCH_SEED = 1000;

async function attempt(
  { value }: TestFunction,
  { method, options, cost }: Rival,
  learningRate: number,
  seed: number,
  { dimensions, directions, evaluations, signal }: SyntheticSettings,
): Promise<Minimum> {
  const start = normals(dimensions, new Random(seed, "start")),
    steps = Math.floor(evaluations / cost(directions));
  const result = await minimize(value, start, {
    method,
    steps,
    seed,
    signal,
    options: { ...options, directions, learningRate },
  })
    .catch((error) =>
      error instanceof MinimizeError ? { ...error.result, value: Infinity } : Promise.reject(error)
    );
  signal?.throwIfAborted();
  return result;
}

/** Moves by factors of √10 until both neighbours are worse, so no method's best rate lies beyond a grid's edge. */
async function bestRate(first: number, lossAt: (rate: number) => Promise<number>): Promise<number> {
  const rateAt = (notch: number): number => first * 10 ** (notch / 2);
  let notch = 0, best = await lossAt(first);
  for (const way of [-1, 1]) {
    while (Math.abs(notch) < 12) {
      const loss = await lossAt(rateAt(notch + way));
      if (loss >= best && best < Infinity) break;
      [notch, best] = [notch + way, loss];
    }
    if (notch !== 0) break;
  }
  return rateAt(notch);
}

/** Every method on every function, with the same search for its rate. */
export async function compareOnFunctions(
  size: SyntheticSettings,
): Promise<{ curves: CurveRow[]; finals: FinalRow[] }> {
  const curves: CurveRow[] = [], finals: FinalRow[] = [];
  for (const [name, f] of Object.entries(TEST_FUNCTIONS)) {
    for (const [method, rival] of Object.entries(RIVALS)) {
      const lossAt = async (rate: number): Promise<number> =>
        (await attempt(f, rival, rate, SEARCH_SEED, size)).value;
      const rate = size.search === false ? rival.rate : await bestRate(rival.rate, lossAt),
        ends: Minimum[] = [];
      for (const seed of size.seeds) ends.push(await attempt(f, rival, rate, seed, size));
      for (const { history } of ends) {
        const shown = history.filter(({ step }) => step % Math.ceil(ends[0].history.length / 25) === 0);
        curves.push(...shown.map(({ value, ...when }) => ({ function: name, method, ...when, gap: value })));
      }
      const gaps = new Sample(ends.map(({ value }) => value)), finite = Number.isFinite(gaps.mean);
      finals.push({
        function: name,
        method,
        rate,
        gap: finite ? gaps.mean : Infinity,
        deviation: Math.sqrt(gaps.variance),
        hessianNorm: finite ? new Sample(ends.map(({ x }) => hessianNorm(f, x))).mean : Infinity,
      });
    }
  }
  return { curves, finals };
}

/** How ĝ or ĝ′ lined up with the gradient at θ over a run. */
export interface CosineRow {
  function: string;
  estimate: string;
  mean: number;
  largest: number;
}

/** Figures 2, 6 and 7, by ZOSA's rule on float64 vectors, with the paper's ε and ρ. */
export async function cosinesAlongRuns(
  d: number,
  directions: number,
  steps: number,
  rate = 1e-4,
): Promise<CosineRow[]> {
  const lab = new Lab(0), options = settings({ directions, rho: 1e-5 }), rows: CosineRow[] = [];
  for (const [name, { value, gradient }] of Object.entries(TEST_FUNCTIONS)) {
    const probes = probesFrom(lab, name), first: number[] = [], second: number[] = [];
    let point = normals(d, lab.random("start"));
    while (first.length < steps) {
      await lab.pause();
      const { top, next } = await stepFrom(value, point, rate, options, probes), truth = gradient(point);
      first.push(cosine(combine(top, -1, [1], [point]), truth));
      second.push(cosine(combine(point, -1, [1], [next]), truth));
      point = next;
    }
    for (const [estimate, cosines] of Object.entries({ "ĝ, at θ": first, "ĝ′, at θ + δ": second })) {
      rows.push({ function: name, estimate, mean: new Sample(cosines).mean, largest: Math.max(...cosines) });
    }
  }
  return rows;
}

/** The trace of the Hessian along a run on ½(xy − 1)² from (3, ⅓), for an ascent of radius ρ/ε. Its least is 2. */
export async function valleyDrift(radius: number, steps: number): Promise<{ step: number; trace: number }[]> {
  const lab = new Lab(0), epsilon = 1e-4, options = settings({ epsilon, rho: radius * epsilon });
  const probes = probesFrom(lab, "valley"), rows = [];
  let point: Float64Array = Float64Array.of(3, 1 / 3);
  for (let step = 0; step <= steps; step++) {
    await lab.pause();
    if (step % 50 === 0) rows.push({ step, trace: point[0] ** 2 + point[1] ** 2 });
    point = (await stepFrom((x) => (x[0] * x[1] - 1) ** 2 / 2, point, 0.01 * epsilon, options, probes)).next;
  }
  return rows;
}
