/** What ZOSA's claims share. */

export const PAPER = {
  title: "Zero-Order Sharpness-Aware Minimization",
  version: "Anonymous submission under double-blind review",
} as const;

/** How the claims run the method. */
export const IN_FLOAT64 = "by the rule that trains, on float64 vectors";

/** The relative error allowed to an exact expectation that is summed in float64. */
export const EXACT = 1e-9;

/** κ = (m + d − 1)/m, the factor by which ‖ĝ‖² exceeds ‖∇L‖². */
export function kappa(directions: number, dimensions: number): number {
  return (directions + dimensions - 1) / directions;
}
