/** Lemma 1: how many Gaussian samples bring their covariance close to the identity. */
import { whole } from "../../base/options.ts";
import type { Random } from "../../base/random.ts";
import { Sample, SIGMAS } from "../../base/statistics.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, doublings, logSlope, type Role } from "../shared/checks.ts";
import { PAPER } from "./paper.ts";

const ACCURACY = 0.5, FAILURE = 0.1;

/** A χ² variable, by Marsaglia and Tsang's sampler for the gamma distribution. */
function chiSquare(degrees: number, random: Random): number {
  if (degrees === 1) return random.normal() ** 2;
  const shape = degrees / 2 - 1 / 3;
  while (true) {
    const x = random.normal(), cube = (1 + x / Math.sqrt(9 * shape)) ** 3;
    if (cube > 0 && Math.log(random.uniform()) < x * x / 2 + shape * (1 - cube + Math.log(cube))) {
      return 2 * shape * cube;
    }
  }
}

/**
 * Draws S_k and says whether ‖S_k − I‖ ≤ ε. The eigenvalues of k·S_k are distributed as those of B·Bᵀ for a
 * bidiagonal B of independent χ variables (Dumitriu and Edelman, "Matrix Models for Beta Ensembles"), so a draw
 * costs O(d). They lie above x just where every pivot of B·Bᵀ − x·I is positive.
 */
export function concentrates(d: number, k: number, epsilon: number, random: Random): boolean {
  if (k < d) return epsilon >= 1; // singular
  let coupling = 0, below = 0, low = 1, high = 1;
  for (let i = 0; i < d; i++) {
    const diagonal = chiSquare(k - i, random);
    low = diagonal + below - k * (1 - epsilon) - coupling / low;
    high = diagonal + below - k * (1 + epsilon) - coupling / high;
    if (low <= 0 || high >= 0) return false;
    below = i < d - 1 ? chiSquare(d - 1 - i, random) : 0;
    coupling = diagonal * below;
  }
  return true;
}

const printed = (d: number): number => Math.ceil(4 * Math.log(d / FAILURE) / ACCURACY ** 2);
const corrected = (d: number): number =>
  Math.ceil(9 * (Math.sqrt(d) + Math.sqrt(2 * Math.log(2 / FAILURE))) ** 2 / ACCURACY ** 2);

async function successRate(d: number, k: number, trials: number, random: Random, lab: Lab): Promise<number> {
  let successes = 0;
  for (let trial = 0; trial < trials; trial++) {
    await lab.pause();
    successes += +concentrates(d, k, ACCURACY, random);
  }
  return successes / trials;
}

/** The least k that succeeds often enough, by bisection of its logarithm. */
async function leastSamples(d: number, trials: number, random: Random, lab: Lab): Promise<number> {
  let [low, high] = [d, corrected(d)];
  while (high / low > 1.04) {
    const k = Math.sqrt(low * high);
    if (await successRate(d, Math.round(k), trials, random, lab) >= 1 - FAILURE) high = k;
    else low = k;
  }
  return Math.sqrt(low * high);
}

export const concentration: Claim = claim({
  id: "guided-zo/concentration",
  paper: PAPER,
  label: "Lemma 1",
  source: "result",
  statement:
    "k = O(log(d/δ)/ε²) Gaussian samples give ‖S_k − I‖ ≤ ε with probability 1 − δ, where S_k is the " +
    "mean of z·zᵀ.",
  assumptions: "The samples are independent and standard normal in d dimensions.",
  kind: "mathematics",
  control: "The corrected number of samples, of which only one in 16 is new.",
  qualification: "Only the dependence on d fails. For k < d, S_k is singular, so no constant rescues a " +
    "logarithmic k; k ≥ 9(√d + √(2 ln(2/δ)))²/ε² suffices for ε ≤ 1. The paper's use of the lemma, that " +
    "k = 1 is far too few, stands.",
  repair: { corrects: "a number of samples that grows as d, not as log d" },
  expected: "refuted",
  options: {
    dimensions: whole(128, "The most dimensions d", { min: 64, max: 8192 }),
    trials: whole(200, "The draws of S_k for each k", { min: 100 }),
  },

  async run({ dimensions: largest, trials }, lab) {
    const random = lab.random("covariances"), checks: Check[] = [], points: ChartPoint[] = [], needed = [];
    const tolerance = SIGMAS * Math.sqrt(FAILURE * (1 - FAILURE) / trials);
    const succeeds = async (role: Role, form: string, d: number, k: number): Promise<void> => {
      const rate = await successRate(d, k, trials, random, lab);
      const made = check(
        role,
        `Share of successes, ${form} = ${k}, d = ${d}`,
        rate,
        "≥",
        1 - FAILURE,
        tolerance,
      );
      const meets = { "0 < ε < 1": ACCURACY > 0 && ACCURACY < 1, "δ > 0": FAILURE > 0 };
      checks.push(role === "printed" ? { ...made, meets } : made);
    };
    for (const d of doublings(8, largest)) {
      const sample = new Sample();
      while (sample.count < 3) sample.add(await leastSamples(d, trials, random, lab));
      needed.push({ x: d, sample });
      points.push(
        { series: "Against 4·ln(d/δ)/ε²", x: d, measured: sample.mean, predicted: printed(d) },
        { series: "Against the corrected bound", x: d, measured: sample.mean, predicted: corrected(d) },
      );
      await succeeds("claim", "corrected k", d, corrected(d));
      if (d >= 32) await succeeds("printed", "k = 4·ln(d/δ)/ε²", d, printed(d));
    }
    await succeeds("control", "new samples", largest, Math.floor(corrected(largest) / 16));
    // Beside the noise of the search, the lower-order terms of (√d + c)² bend the line at small d.
    checks.push(check("claim", "Slope of log k against log d", logSlope(needed).slope, "=", 1, 0.15));
    return {
      instance: `ε = ${ACCURACY}, δ = ${FAILURE} and d up to ${largest}; ${trials} draws for each k tried`,
      checks,
      charts: [{
        title: "The samples that are needed",
        x: { label: "Dimensions d", log: true },
        y: { label: "Least sufficient k", log: true },
        points,
      }],
    };
  },
});
