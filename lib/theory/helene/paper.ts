/** What HELENE's claims share. */

export const PAPER = {
  title: "HELENE: Hessian Layer-wise Clipping and Gradient Annealing for Accelerating Fine-tuning LLM with " +
    "Zeroth-order Optimization",
  version: "EMNLP 2025; arXiv 2411.10696",
} as const;

/** The paper's Assumptions 1 and 2, with the notation of every lemma. */
export const ASSUMPTIONS: string =
  "L is twice differentiable and strictly convex with one minimiser, where a layer's Hessian has least " +
  "eigenvalue μ; ‖H(θ′)⁻¹H(θ)‖ ≤ 2 whenever ‖θ − θ′‖ ≤ R. The gap is L − min L, and g and H are one layer's " +
  "exact gradient and Hessian.";

/** The assumption that the paper uses but does not state. */
export const SEPARABLE = "the other layers are at their optimum, or L is a sum over layers";

/** Float64 rounding, with room for cancellation near the minimiser. */
export const SLACK = 1e-9;
