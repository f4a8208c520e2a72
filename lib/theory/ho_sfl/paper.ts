/** What HO-SFL's claims share: the constants of its bounds, with Γ = β = 1. */

export const PAPER = {
  title:
    "HO-SFL: Hybrid-Order Split Federated Learning with Backprop-Free Clients and Dimension-Free Aggregation",
  version: "The undated text with Appendices A to C",
} as const;

/** How Definition A.1 is read. */
export const GAMMA =
  "Γ bounds ‖λ‖ and the Jacobian and Hessian of f_c. Definition A.1 takes it at the realised draws; the proofs " +
  "need it to hold everywhere, which is how we read it.";

/** Assumption 4.2. */
export const VARIANCE =
  "Unbiased gradients of variance σ², and clients that differ by at most κ² (Assumption 4.2).";

/** C₁ = 2(1 + (d_c + 1)/P). */
export function expansion(dimensions: number, directions: number): number {
  return 2 * (1 + (dimensions + 1) / directions);
}

/** σ_ZO² = μ²Γ⁴·d_c(d_c + 2)(d_c + 4)/2. */
export function probeVariance(d: number, epsilon: number): number {
  return epsilon ** 2 * d * (d + 2) * (d + 4) / 2;
}

/** b = μΓ²(d_c + 3)^(3/2)/2, whose square is the bound of Eq. 24. */
export function biasBound(d: number, epsilon: number): number {
  return epsilon * (d + 3) ** 1.5 / 2;
}
