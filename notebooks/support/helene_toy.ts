/** A stand-in for HELENE's Figure 1, whose function the paper does not give: the toy of Sophia's paper. */
import { minimize, MinimizeError } from "../../lib/train/minimize.ts";
import { isQuick } from "./small_scale.ts";

/** Steep and not convex in x, flat in y. Its minimum is 0, at (1, 4). */
export function toyLoss(x: number, y: number): number {
  return 8 * (x - 1) ** 2 * (1.3 * x * x + 2 * x + 1) + (y - 4) ** 2 / 2;
}

/** One run from (0.2, 0). One that diverges ends early, with a loss of infinity. */
export interface ToyRun {
  loss: number;
  path: { x: number; y: number }[];
}

/** Runs a method on the toy. */
export async function toyRun(
  method: string,
  options: Record<string, unknown>,
  seed: number,
  steps = 300,
): Promise<ToyRun> {
  const probes: Float32Array[] = [];
  const f = (point: Float32Array): number => {
    probes.push(point);
    return toyLoss(point[0], point[1]);
  };
  const loss = await minimize(f, [0.2, 0], { method, options: { warmupSteps: 0, ...options }, seed, steps })
    .then(
      ({ value }) => value,
      (error) => {
        const ranAway = error instanceof MinimizeError && error.result.steps > 0;
        return ranAway ? Infinity : Promise.reject(error);
      },
    );
  // After the call at the start, each step has two probes on either side of its point.
  const path = Array.from({ length: (probes.length - 1) >> 1 }, (_, step) => {
    const [plus, minus] = probes.slice(2 * step + 1, 2 * step + 3);
    return { x: (plus[0] + minus[0]) / 2, y: (plus[1] + minus[1]) / 2 };
  });
  return { loss: Number.isFinite(loss) ? loss : Infinity, path };
}

const SERIES: [string, string, Record<string, unknown>][] = [
  ["MeZO", "mezo", {}],
  ["MeZO-Adam", "mezo+adamw", {}],
  ["HELENE", "helene", { refreshEvery: 1 }],
  ["HELENE, no floor", "helene", { refreshEvery: 1, clip: "none" }],
  ["HELENE, no annealing", "helene", { refreshEvery: 1, gradientWeight: "one" }],
];

/** For each method, the median of five seeds at the rate where that median is least. */
export async function toyComparison(): Promise<(ToyRun & { method: string; learningRate: number })[]> {
  const [rates, seeds] = isQuick()
    ? [[0.01], [0]]
    : [[3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3], [0, 1, 2, 3, 4]];
  const byLoss = (a: ToyRun, b: ToyRun): number => a.loss - b.loss || 0, rows = [];
  for (const [label, method, options] of SERIES) {
    const medians = [];
    for (const learningRate of rates) {
      const runs = [];
      for (const seed of seeds) runs.push(await toyRun(method, { ...options, learningRate }, seed));
      medians.push({ method: label, learningRate, ...runs.sort(byLoss)[runs.length >> 1] });
    }
    rows.push(medians.sort(byLoss)[0]);
  }
  return rows;
}
