/** Algorithm 2: the bandit that moves the sampling towards arms with large gradients. Host arithmetic, in float64. */
import type { Random } from "../../base/random.ts";

/** The bandit's settings. */
export interface BanditOptions {
  /** α_p·G²/p_min² */
  banditRate: number;
  minProbability: number;
  /** G, or 0 for the largest norm among the active arms. */
  gradientBound: number;
  lossShift: boolean;
}

/** Lines 5 and 6 of Algorithm 1: each arm is active independently, with its own probability. */
export function drawArms(probabilities: ArrayLike<number>, random: Random): Int32Array {
  const active: number[] = [];
  for (let d = 0; d < probabilities.length; d++) if (random.uniform() < probabilities[d]) active.push(d);
  return Int32Array.from(active);
}

/**
 * Line 11: the q nearest to w in KL divergence with Σq = budget and floor ≤ q ≤ cap, which is clip(c·w). The paper
 * omits the cap of 1. The weights come as logarithms, since the released step size would underflow them.
 */
export function project(logWeights: Float64Array, budget: number, floor: number, cap = 1): Float64Array {
  const q = new Float64Array(logWeights.length);
  let low = Math.log(floor) - logWeights.reduce((most, log) => Math.max(most, log));
  let high = Math.log(Math.min(cap, budget)) - logWeights.reduce((least, log) => Math.min(least, log));
  let logScale = Math.min(Math.max(0, low), high);
  for (let round = 0; round < 200; round++) {
    let clipped = 0, free = 0;
    for (let d = 0; d < q.length; d++) {
      const scaled = Math.exp(logWeights[d] + logScale);
      q[d] = Math.min(cap, Math.max(floor, scaled));
      if (q[d] === scaled) free += scaled;
      else clipped += q[d];
    }
    if (Math.abs(clipped + free - budget) <= 1e-13 * budget) break;
    if (clipped + free < budget) low = logScale;
    else high = logScale;
    // Exact if it leaves the same arms clipped; otherwise bisection takes over.
    const exact = logScale + Math.log((budget - clipped) / free);
    logScale = exact > low && exact < high ? exact : (low + high) / 2;
  }
  return q;
}

/** The next probabilities. `squares[i]` is ‖g‖² of arm `active[i]`, without any factor 1/p. */
export function updateProbabilities(
  p: ArrayLike<number>,
  active: Int32Array,
  squares: ArrayLike<number>,
  budget: number,
  { banditRate, minProbability, gradientBound, lossShift }: BanditOptions,
): Float64Array {
  const logWeights = new Float64Array(p.length), rewards = new Float64Array(active.length);
  for (let d = 0; d < p.length; d++) logWeights[d] = Math.log(p[d]);
  let largest = 0, best = 0;
  active.forEach((d, i) => {
    rewards[i] = squares[i] / p[d] ** 2;
    largest = Math.max(largest, squares[i]);
    best = Math.max(best, rewards[i]);
  });
  const ceiling = (gradientBound ** 2 || largest) / minProbability ** 2; // G²/p_min²
  if (ceiling > 0) {
    active.forEach((d, i) => {
      const loss = (lossShift ? best : ceiling) - rewards[i]; // line 5
      logWeights[d] -= banditRate / ceiling * loss / p[d]; // line 9
    });
  }
  return project(logWeights, budget, minProbability);
}
