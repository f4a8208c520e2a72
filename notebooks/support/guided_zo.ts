/** The experiments of the guided ZO notebook. */
import { dot } from "../../lib/base/algebra.ts";
import { Random } from "../../lib/base/random.ts";
import { sum } from "../../lib/base/statistics.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import type { Contender } from "../../lib/train/compare.ts";
import { minimize } from "../../lib/train/minimize.ts";
import { type Observer, train } from "../../lib/train/train.ts";
import { isQuick, type Scale } from "./small_scale.ts";

/** A method with its name in charts. */
export type Labelled = Contender & { label: string };

/** MeZO, the two guided forms and the plain average of the same candidates, each given `passes` forward passes. */
export function atEqualCost(
  passes: number,
  candidates: number,
  options: Record<string, unknown> = {},
): Labelled[] {
  const row = (label: string, method: string, cost: number, own: object): Labelled => ({
    label,
    method,
    steps: Math.floor(passes / cost),
    options: { ...options, ...own },
  });
  return [
    row("MeZO", "mezo", 2, {}),
    row("Greedy", "guided-zo", candidates + 1, { candidates, guide: "greedy" }),
    row("Guiding vector", "guided-zo", candidates + 2, { candidates }),
    row("Plain average", "mezo", candidates + 1, { directions: candidates, difference: "forward" }),
  ];
}

/** One estimate's cosine to the batch's true gradient, times √d. */
export interface Aligned {
  method: string;
  step: number;
  alignment: number;
}

/** Follows one run, and now and then draws estimates by each of `methods` at its weights, on a common batch. */
export async function alignmentInTraining(
  { model, data }: Scale,
  run: Contender & { steps: number },
  methods: Labelled[],
  { every, draws }: { every: number; draws: number },
): Promise<Aligned[]> {
  const rows: Aligned[] = [], random = new Random(0, "alignment");
  const inner = (a: Float32Array[], b: Float32Array[]): number => sum(a, (part, i) => dot(part, b[i]));
  const onProgress: Observer["onProgress"] = async ({ history: { length: step } }, { session }) => {
    if (step % every !== 0 || rows.at(-1)?.step === step) return;
    const problem = new Problem(
      session.model,
      random.shuffled(data.train).slice(0, 16),
      session.stepper.trainable,
    );
    const g = await problem.gradient(), d = sum(g, ({ length }) => length);
    for (const { label, method, options } of methods) {
      for (let draw = 0; draw < (isQuick() ? 1 : draws); draw++) {
        const v = await problem.estimate(resolveMethod(method, options).estimate, random.seed());
        rows.push({
          method: label,
          step,
          alignment: inner(v, g) * Math.sqrt(d / (inner(v, v) * inner(g, g))),
        });
      }
    }
  };
  await train({ ...run, ...isQuick() && { steps: 2 }, model, data, evaluateEvery: 0 }, { onProgress });
  return rows;
}

/**
 * Each method's path down ½‖x‖² with no batch noise, at equal cost. Each has its best rate for a small probe,
 * E[ĝ·g]/E‖ĝ‖², which for one direction v is d/E‖v‖² times MeZO's 1/d.
 */
export async function onQuadratic(
  dimensions: number,
  candidates: number,
  passes: number,
  signal?: AbortSignal,
): Promise<{ method: string; evaluations: number; loss: number }[]> {
  const good = Math.floor(candidates / 2),
    start = new Float32Array(dimensions).fill(dimensions ** -0.5),
    rows = [];
  const rates = [
    1 / (dimensions + 2),
    1 / (dimensions + 2),
    1 / ((dimensions + 2) * (1 / good + 1 / (candidates - good))),
    candidates / (dimensions + candidates + 1),
  ];
  for (const [i, { label, method, steps, options }] of atEqualCost(passes, candidates).entries()) {
    const settings = {
      method,
      steps,
      signal,
      options: { ...options, epsilon: 1e-5, learningRate: rates[i] },
    };
    const { history } = await minimize((x) => dot(x, x) / 2, start, settings);
    rows.push(...history.map(({ evaluations, value }) => ({ method: label, evaluations, loss: 2 * value })));
  }
  return rows;
}
