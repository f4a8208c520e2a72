/** The smallest prompt: one position and two tokens, whose losses are 1 and −1. */
import { squaredDistance } from "../../base/algebra.ts";
import type { Random } from "../../base/random.ts";
import { gumbelPolicy, gumbelSoftmax, policyGradient } from "../../methods/zo_pog/policy.ts";

export const TOKEN_LOSSES: readonly number[] = [1, -1];
export const ALPHA: Float64Array = Float64Array.of(1, 3);

/** The bound C on a loss, and the bound on α from below. */
export const BOUND = 1.01, FLOOR = 1;

/** σ_g² = 8C²V/(τ·floor)², at τ = 1. */
export const SIGMA_SQUARED: number = 8 * BOUND ** 2 * 2 / FLOOR ** 2;

/**
 * The gradient of the expected loss 2·E p − 1, where p = sigmoid((log(α₁/α₂) + s)/τ). The difference s of two Gumbel
 * variables is logistic, and the trapezoid rule on so smooth an integrand is exact to rounding.
 */
export function trueGradient([first, second]: Float64Array, temperature = 1): Float64Array {
  const bell = (x: number): number => 1 / (2 + 2 * Math.cosh(x)), step = Math.min(1, temperature) / 2;
  let slope = 0;
  for (let s = -40; s <= 40; s += step) {
    slope += 2 * step * bell(s) * bell((Math.log(first / second) + s) / temperature) / temperature;
  }
  return Float64Array.of(slope / first, -slope / second);
}

/** One estimate at {@link ALPHA} from `samples` prompts, by the code that trains. */
export function estimate(samples: number, random: Random, shared = false, temperature = 1): Float64Array {
  const policy = gumbelPolicy({ positions: 1, temperature, floor: FLOOR, shared });
  const draws = policy.sample(ALPHA, samples, random);
  return policyGradient(policy, ALPHA, draws, draws.map(({ choices }) => TOKEN_LOSSES[choices[0]]));
}

/** The estimate's mean squared error with g held at 0, summed over the number of times that the first token is drawn. */
export function exactError(samples: number): number {
  const policy = gumbelPolicy({ positions: 1, temperature: 1, floor: FLOOR });
  const probabilities = gumbelSoftmax(ALPHA, 1, 1, () => 0), [p, q] = probabilities;
  const truth = Float64Array.of(2 * p * q / ALPHA[0], -2 * p * q / ALPHA[1]);
  let logChance = samples * Math.log(q), error = 0;
  for (let firsts = 0; firsts <= samples; firsts++) {
    if (logChance > -30) {
      const draws = Array.from({ length: samples }, (_, k) => ({ choices: [+(k >= firsts)], probabilities }));
      const gradient = policyGradient(
        policy,
        ALPHA,
        draws,
        draws.map(({ choices }) => TOKEN_LOSSES[choices[0]]),
      );
      error += Math.exp(logChance) * squaredDistance(gradient, truth);
    }
    logChance += Math.log((samples - firsts) / (firsts + 1) * p / q);
  }
  return error;
}
