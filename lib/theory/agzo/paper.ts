/** What AGZO's claims share. The paper's body was not available, so no claim carries a theorem number. */

export const PAPER = {
  title: "AGZO: Activation-Guided Zeroth-Order Optimization for LLM Fine-Tuning",
  version: "arXiv 2601.17261, known from its abstract and a third-party summary",
} as const;

/** The label of a statement that is ours, and not known to be the paper's. */
export const DERIVED = "Derived here";

/** β_D = E|u₁| for u uniform on the sphere in D dimensions, by β_(D+2) = β_D · D/(D + 1). */
export function beta(dimensions: number): number {
  let value = dimensions % 2 === 1 ? 1 : 2 / Math.PI;
  for (let d = 2 - dimensions % 2; d < dimensions; d += 2) value *= d / (d + 1);
  return value;
}
