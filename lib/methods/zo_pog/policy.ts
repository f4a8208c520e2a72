/** Distributions over a prompt's tokens, and their policy gradient. Weights are [positions, candidates], laid flat. */
import type { Random } from "../../base/random.ts";
import { mean } from "../../base/statistics.ts";

/** A sampled prompt, and the probabilities that it was drawn with. */
export interface Draw {
  choices: number[];
  probabilities: Float64Array;
}

/** How weights give tokens. */
export interface Policy {
  readonly positions: number;
  sample(weights: Float64Array, count: number, random: Random): Draw[];
  /** The derivative of the log-probability of a draw by the weights. */
  score(weights: Float64Array, draw: Draw): Float64Array;
  /** The nearest weights that are allowed. */
  allowed(weights: Float64Array): Float64Array;
}

/** Each position's part of `values`, as a view. */
function rowsOf(values: Float64Array, positions: number): Float64Array[] {
  const size = values.length / positions, rows = [];
  for (let i = 0; i < positions; i++) rows.push(values.subarray(i * size, (i + 1) * size));
  return rows;
}

function drawFrom(probabilities: Float64Array, positions: number, random: Random): Draw {
  const size = probabilities.length / positions, choices = [];
  for (let i = 0; i < positions; i++) {
    let left = random.uniform(), choice = 0;
    // Rounding may leave a little over, which goes to the last token that can be drawn at all.
    for (let j = 0; j < size && left >= 0; j++) {
      if (probabilities[i * size + j] > 0) choice = j;
      left -= probabilities[i * size + j];
    }
    choices.push(choice);
  }
  return { choices, probabilities };
}

/** Eq. 2: p = softmax((log α + g)/τ) at each position, with a call of `noise` for each g. */
export function gumbelSoftmax(
  alpha: Float64Array,
  positions: number,
  temperature: number,
  noise: () => number,
): Float64Array {
  const p = new Float64Array(alpha.length), size = alpha.length / positions;
  for (let start = 0; start < p.length; start += size) {
    let top = -Infinity, total = 0;
    for (let j = start; j < start + size; j++) top = Math.max(top, p[j] = Math.log(alpha[j]) + noise());
    for (let j = start; j < start + size; j++) total += p[j] = Math.exp((p[j] - top) / temperature);
    for (let j = start; j < start + size; j++) p[j] /= total;
  }
  return p;
}

/** The settings of {@link gumbelPolicy}. */
export interface GumbelSettings {
  positions: number;
  temperature: number;
  floor: number;
  /** All the samples of one call have the same g. */
  shared?: boolean;
}

/** ZO-PoG's policy: a soft Gumbel-softmax vector, and then a draw from it. */
export function gumbelPolicy({ positions, temperature, floor, shared }: GumbelSettings): Policy {
  return {
    positions,
    sample(alpha, count, random): Draw[] {
      const gumbel = (): number => -Math.log(-Math.log(random.uniform() || Number.MIN_VALUE));
      const soft = (): Float64Array => gumbelSoftmax(alpha, positions, temperature, gumbel);
      const common = shared ? soft() : undefined;
      return Array.from({ length: count }, () => drawFrom(common ?? soft(), positions, random));
    },
    score(alpha, { choices, probabilities }): Float64Array {
      const size = alpha.length / positions, score = new Float64Array(alpha.length);
      for (let at = 0; at < score.length; at++) {
        const drawn = choices[Math.floor(at / size)] === at % size;
        score[at] = (+drawn - probabilities[at]) / (temperature * alpha[at]); // Appendix A.2
      }
      return score;
    },
    allowed: (alpha) => alpha.map((value) => Math.max(value, floor)), // Remark 1
  };
}

/** Moves `row` to the nearest point whose entries are at least 0 and sum to 1. */
function projectOnSimplex(row: Float64Array): void {
  let sum = 0, shift = 0;
  const top = row.reduce((a, b) => Math.max(a, b)); // taken off first, so that a huge step loses no digits
  row.toSorted().reverse().forEach((value, i) => {
    sum += value - top;
    if (value - top > (sum - 1) / (i + 1)) shift = (sum - 1) / (i + 1);
  });
  row.forEach((value, j) => row[j] = Math.max(0, value - top - shift));
}

/** BDPL's policy: the weights are the probabilities. Its score is 1/p_t for the drawn token t, and −1/p_t elsewhere. */
export function simplexPolicy(positions: number): Policy {
  return {
    positions,
    sample: (p, count, random) => Array.from({ length: count }, () => drawFrom(p, positions, random)),
    score(p, { choices }): Float64Array {
      const size = p.length / positions;
      return p.map((_, at) => {
        const i = Math.floor(at / size);
        return (choices[i] === at % size ? 1 : -1) / p[i * size + choices[i]];
      });
    },
    allowed(weights): Float64Array {
      const p = weights.slice();
      rowsOf(p, positions).forEach(projectOnSimplex);
      return p;
    },
  };
}

/** Eq. 4: Σ (L_k − L̄)·score_k / (I − 1). */
export function policyGradient(
  policy: Policy,
  weights: Float64Array,
  draws: readonly Draw[],
  losses: readonly number[],
): Float64Array {
  const baseline = mean(losses), gradient = new Float64Array(weights.length);
  draws.forEach((draw, k) => {
    const score = policy.score(weights, draw), factor = (losses[k] - baseline) / (draws.length - 1);
    for (let at = 0; at < gradient.length; at++) gradient[at] += factor * score[at];
  });
  return gradient;
}

/** Each position's heaviest candidate. Ties go to the first from the position's own number on, so equal weights repeat no token. */
export function likeliest(weights: Float64Array, positions: number): number[] {
  return rowsOf(weights, positions).map((row, i) => {
    let best = i % row.length;
    for (let j = 1; j < row.length; j++) {
      if (row[(i + j) % row.length] > row[best]) best = (i + j) % row.length;
    }
    return best;
  });
}
