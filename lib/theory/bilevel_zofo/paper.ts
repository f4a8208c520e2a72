/** What Bilevel ZOFO's claims share. */

export const PAPER = {
  title: "Bilevel ZOFO: Bridging Parameter-Efficient and Zeroth-Order Techniques for Efficient LLM " +
    "Fine-Tuning and Meta-Training",
  version: "the anonymous review version",
} as const;

/** Assumption 1 as the proofs use it. The printed one has its two blocks swapped. */
export const ASSUMPTION_1: string =
  "G = F(θ, p; D_f) + λ·[F(θ, p; D_p) − F(θ, s; D_p)] is ℓ-smooth and τ-strongly concave in s, with κ = ℓ/τ; " +
  "max_s G is bounded below; a batch of B gives unbiased gradients of variance σ²/B.";

/** Assumption 2, with H read as positive semidefinite. */
export const ASSUMPTION_2 = "The Hessian of G is at most some H ⪯ ℓ·I with tr H ≤ r·‖H‖.";

/** Float64 rounding, with room for cancellation near an optimum. */
export const SLACK = 1e-9;
