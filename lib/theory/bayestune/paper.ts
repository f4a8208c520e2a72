/** What BayesTune's claims share. The paper has no theorem: they are its checkable statements, and what follows. */

export const PAPER = {
  title: "BayesTune: Bayesian Sparse Deep Model Fine-tuning",
  version: "the authors' paper, with its appendices",
} as const;

/** A Gamma prior on a scale, by shape and rate. */
export interface Prior {
  alpha: number;
  beta: number;
}

/** The prior of all the paper's experiments. */
export const PUBLISHED: Prior = { alpha: 0.01, beta: 100 };

/** One weight's part of the log prior (Equations 1 and 2), but for a constant. */
export function logPrior(shift: number, scale: number, { alpha, beta }: Prior): number {
  const laplace = -Math.abs(shift) / scale - Math.log(2 * scale);
  return laplace + (alpha - 1) * Math.log(scale) - beta * scale;
}

/** ∫ exp(logOf(λ)) dλ from `low` to `high`, by the midpoint rule in ln λ. */
export function integral(logOf: (scale: number) => number, low: number, high: number, step = 0.1): number {
  const span = Math.log(high) - Math.log(low), count = Math.ceil(span / step);
  let sum = 0;
  for (let i = 0; i < count; i++) {
    const u = Math.log(low) + (i + 0.5) * span / count;
    sum += Math.exp(logOf(Math.exp(u)) + u);
  }
  return sum * span / count;
}

/** The places of the `count` largest scores. */
export function largest(scores: ArrayLike<number>, count: number): number[] {
  return Array.from(scores, (_, i) => i).sort((i, j) => scores[j] - scores[i]).slice(0, count);
}
