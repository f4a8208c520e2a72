/** Where a lemma about one layer fails once the layers are coupled: far along a shallow valley. */
import type { Check, Repair } from "../records.ts";
import { check } from "../shared/checks.ts";
import { Coupled } from "./convex.ts";
import { SEPARABLE, SLACK } from "./paper.ts";

const PAIR = new Coupled(2, 0.99);
const POINT = Float64Array.of(2, -2);

/** What the lemmas speak of there, for the first layer. Its H, μ and R are 1. */
export const VALLEY = {
  gap: PAIR.gap(POINT),
  gradientNorm: Math.abs(PAIR.gradient(POINT)[0]),
  distance: Math.abs(POINT[0]),
};

/** What those lemmas share. */
export const ONE_LAYER: { repair: Repair; qualification: string; expected: "conditional" } = {
  repair: {
    assumes: SEPARABLE,
    inPaper:
      "its proofs treat L as a function of one layer, whose gradient vanishes at that layer's minimiser",
  },
  qualification: `It holds if ${SEPARABLE}. The paper does not state that, and without it a point far ` +
    "along a shallow valley meets the hypothesis.",
  expected: "conditional",
};

/** A lemma's ratio of left side to right side there, and whether its hypothesis is met. */
export function inTheValley(name: string, ratio: number, hypothesis: Record<string, boolean>): Check {
  const description =
    `${name}, for two scalar layers with H = [[1, 0.99], [0.99, 1]] and μ = R = 1, at (2, −2)`;
  const meets = { "L is strictly convex": PAIR.convexity > 0, ...hypothesis };
  return { ...check("printed", description, ratio, "≤", 1, SLACK), meets };
}
