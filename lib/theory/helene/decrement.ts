/** Lemmas 5 to 9: the gap against the gradient, the Newton step and the decrement gᵀH⁻¹g. */
import { norm } from "../../base/algebra.ts";
import { type Claim, claim } from "../claim.ts";
import {
  BANK,
  checkAt,
  type Inequality,
  type Place,
  placeOn,
  plus,
  sweep,
  withControl,
  WRONG_RADIUS,
} from "./bank.ts";
import { bowl } from "./convex.ts";
import { ASSUMPTIONS, PAPER } from "./paper.ts";

const LEMMA = {
  paper: PAPER,
  assumptions: ASSUMPTIONS,
  kind: "mathematics",
  control: WRONG_RADIUS,
  options: BANK,
} as const;

/** The gap or the gradient puts the layer within `share`·R of its minimiser, by Lemmas 2 and 3. */
function within(share: number): (place: Place) => boolean {
  return ({ gap, gradientNorm, mu, radius }) =>
    gap <= mu * (share * radius) ** 2 / 4 || gradientNorm <= mu * share * radius / 2;
}

const UPPER = { name: "gᵀH⁻¹g ÷ 4·gap", ratio: ({ decrement, gap }: Place): number => decrement / (4 * gap) };

export const decrementUpper: Claim = claim({
  ...LEMMA,
  id: "helene/decrement-upper",
  label: "Lemma 5",
  statement: "If gap ≤ μR²/16 or ‖g‖ ≤ μR/4, then gᵀH⁻¹g ≤ 4·gap.",
  qualification: "Checked for one layer. The proof's weight (1 − t)² should be 1 − t.",
  expected: "holds",
  run: (size, lab) => sweep(withControl({ ...UPPER, applies: within(1 / 2) }), size, lab),
});

export const polyakLojasiewicz: Claim = claim({
  ...LEMMA,
  id: "helene/pl",
  label: "Lemma 6",
  statement: "If gap ≤ μR²/4 or ‖g‖ ≤ μR/2, then gap ≤ ‖g‖²/μ.",
  qualification: "Checked for one layer. The proof's Eq. 22, with 2μ, is only a second-order approximation.",
  expected: "holds",
  run: (size, lab) =>
    sweep(
      withControl({
        name: "μ·gap ÷ ‖g‖²",
        applies: within(1),
        ratio: ({ gap, mu, gradientNorm }) => mu * gap / gradientNorm ** 2,
      }),
      size,
      lab,
    ),
});

export const newtonNorm: Claim = claim({
  ...LEMMA,
  id: "helene/newton-norm",
  label: "Lemma 7",
  statement: "If gap ≤ μR²/16 or ‖g‖ ≤ μR/4, then ‖H⁻¹g‖ ≤ 8·gap/μ.",
  qualification: "A square root is lost, for the proof bounds the squared norm: ‖H⁻¹g‖ ≤ √(8·gap/μ) holds.",
  expected: "misprint",
  async run(size, lab) {
    const raisedTo = (name: string, power: number): Inequality => ({
      name,
      applies: within(1 / 2),
      ratio: ({ newton, gap, mu }) => norm(newton) / (8 * gap / mu) ** power,
    });
    const printed = raisedTo("‖H⁻¹g‖ ÷ (8·gap/μ)", 1), meant = raisedTo("‖H⁻¹g‖ ÷ √(8·gap/μ)", 1 / 2);
    return plus(
      await sweep([...withControl(meant), { ...printed, role: "printed" }], size, lab),
      ...checkAt("printed", printed, placeOn(bowl(), Float64Array.of(0.1)), "on θ²/2 at 0.1"),
    );
  },
});

export const decrementSandwich: Claim = claim({
  ...LEMMA,
  id: "helene/decrement-sandwich",
  label: "Lemma 8",
  statement: "If ‖H⁻¹g‖ ≤ R/2, then gap ≤ gᵀH⁻¹g ≤ 4·gap.",
  qualification: "Checked for one layer.",
  expected: "holds",
  run(size, lab) {
    const applies = ({ newton, radius }: Place): boolean => norm(newton) <= radius / 2;
    return sweep(
      [
        { role: "claim", name: "gap ÷ gᵀH⁻¹g", applies, ratio: ({ gap, decrement }) => gap / decrement },
        ...withControl({ ...UPPER, applies }),
      ],
      size,
      lab,
    );
  },
});

export const smallDecrement: Claim = claim({
  ...LEMMA,
  id: "helene/small-decrement",
  label: "Lemma 9",
  statement: "If λ ≤ R/2√d and D = Σ min(λ|g_j|, g_j²/σ_j) ≤ Δ ≤ Rμ/10, along the eigenvectors of H with " +
    "eigenvalues σ_j, then gap ≤ 25Δ²/λ²μ. The printed minimum has one argument; we read it as D, and take Δ = D.",
  control: "The printed bound, on the same functions.",
  qualification: "A factor λ and a term Δ are lost: Δ ≤ Rλμ/10 gives gap ≤ Δ + 25Δ²/λ²μ, which holds and " +
    "serves the same purpose. In the example nothing is clipped, so the one-argument reading is missed too.",
  expected: "misprint",
  async run(size, lab) {
    const square = ({ clippedDecrement, lambda, mu }: Place): number =>
      25 * (clippedDecrement / lambda) ** 2 / mu;
    const printed: Inequality = {
      name: "gap ÷ (25Δ²/λ²μ)",
      applies: ({ clippedDecrement, radius, mu }) => clippedDecrement <= radius * mu / 10,
      ratio: (place) => place.gap / square(place),
    };
    const meant: Inequality = {
      name: "gap ÷ (Δ + 25Δ²/λ²μ)",
      applies: ({ clippedDecrement, radius, lambda, mu }) => clippedDecrement <= radius * lambda * mu / 10,
      ratio: (place) => place.gap / (place.clippedDecrement + square(place)),
    };
    return plus(
      await sweep([{ ...meant, role: "claim" }, { ...printed, role: "control" }], size, lab),
      ...checkAt("printed", printed, placeOn(bowl(), Float64Array.of(0.01)), "on θ²/2 at 0.01"),
    );
  },
});
