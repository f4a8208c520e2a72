/**
 * The arithmetic of "Zero-Order Sharpness-Aware Minimization", Algorithm 1. Both of its moves are weighted sums of
 * sign vectors, so the rule deals only in losses and weights. Training runs it on tensors, the verifiers on float64.
 *
 * Since σ ≈ ε‖∇L‖, the ascent goes about ρ/ε up the gradient and the step about η/ε down it.
 */
import { sum } from "../../base/statistics.ts";

/** ZOSA's settings. */
export interface ZosaOptions {
  directions: number;
  epsilon: number;
  rho: number;
  scaling: boolean;
  excludeBase: boolean;
  subtractAscent: boolean;
}

/**
 * Draws m new sign vectors and returns l₀, l₁, …, l_m (Eqs. 2 and 3): around θ or, given the weights of an `ascent`
 * along the first round's vectors, around θ + δ.
 */
export type ProbeRound = (ascent?: readonly number[]) => Promise<readonly number[]> | readonly number[];

/** What one round of probes says. */
export interface Reading {
  /** ĝ = Σ weights[i]·uᵢ (Eqs. 4 and 6). */
  weights: number[];
  /** The standard deviation σ of the losses. */
  sigma: number;
}

/** One step, as weights. */
export interface Move {
  /** The loss at θ. */
  loss: number;
  /** δ along the first round's vectors. Absent if ρ = 0, when there is only one round. */
  ascent?: number[];
  /** What the rate multiplies, along the last round's vectors. */
  descent: number[];
}

/** Added to σ before dividing by it (lines 16 and 32). */
const GUARD = 1e-8;

/** ĝ and σ, in float64 and from the differences, so that a large common loss costs no digits. */
export function readProbes(
  [base, ...probed]: readonly number[],
  { epsilon, excludeBase }: Pick<ZosaOptions, "epsilon" | "excludeBase">,
): Reading {
  const rises = probed.map((loss) => loss - base);
  const spread = excludeBase ? rises : [0, ...rises]; // Eq. 5, or line 14
  const centre = spread.reduce((sum, rise) => sum + rise) / spread.length;
  return {
    weights: rises.map((rise) => rise / (rises.length * epsilon)),
    sigma: Math.sqrt(sum(spread, (rise) => (rise - centre) ** 2) / (spread.length - 1)),
  };
}

/** Probes, climbs, and probes again. The caller then takes θ ← θ − η·Σ descent[i]·uᵢ (Eq. 8). */
export async function planMove(probe: ProbeRound, options: ZosaOptions): Promise<Move> {
  const scaled = ({ weights, sigma }: Reading, size: number, ifFlat: number): number[] => {
    const factor = !options.scaling ? size : sigma > 0 ? size / (sigma + GUARD) : ifFlat;
    return weights.map((weight) => factor * weight);
  };
  const losses = await probe(), first = readProbes(losses, options);
  const ascent = options.rho > 0 ? scaled(first, options.rho, 0) : undefined; // lines 15 to 19
  const last = ascent ? readProbes(await probe(ascent), options) : first;
  return { loss: losses[0], ascent, descent: scaled(last, 1, 1) }; // line 32
}
