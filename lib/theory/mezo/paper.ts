/** What MeZO's claims share. */
export const PAPER = {
  title: "Fine-Tuning Language Models with Just Forward Passes",
  version: "arXiv 2305.17333 (NeurIPS 2023)",
} as const;

/** The noise that a statement is about. */
export type Noise = "sphere" | "gaussian";

/** γ, by which MeZO is slower than SGD: Theorem 1 for the sphere, and Theorem 2 for Gaussian noise. */
export function slowdown(noise: Noise, dimensions: number, rank: number, directions: number): number {
  const [d, r, n] = [dimensions, rank, directions];
  return noise === "sphere" ? 1 + (d * r + d - 2) / (n * (d + 2)) : (r + n + 1) / n;
}
