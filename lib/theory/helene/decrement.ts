/** Lemmas 5 to 9: the gap against the gradient, the Newton step and the decrement gᵀH⁻¹g. */
import { norm } from "../../base/algebra.ts";
import { type Claim, claim } from "../claim.ts";
import { check } from "../shared/checks.ts";
import {
  BANK,
  type Inequality,
  type Place,
  placeOn,
  plus,
  printedAt,
  sweep,
  type Trial,
  withControl,
  WRONG_RADIUS,
} from "./bank.ts";
import { bowl, Layer, SHAPES } from "./convex.ts";
import { ASSUMPTIONS, PAPER, SLACK } from "./paper.ts";
import { inTheValley, ONE_LAYER, VALLEY } from "./valley.ts";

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
  source: "result",
  statement: "If gap ≤ μR²/16 or ‖g‖ ≤ μR/4, then gᵀH⁻¹g ≤ 4·gap.",
  qualification: "Checked for one layer. The proof's weight (1 − t)² should be 1 − t.",
  expected: "holds",
  run: (size, lab) => sweep(withControl({ ...UPPER, applies: within(1 / 2) }), size, lab),
});

export const polyakLojasiewicz: Claim = claim({
  ...LEMMA,
  id: "helene/pl",
  label: "Lemma 6",
  source: "result",
  statement: "If gap ≤ μR²/4 or ‖g‖ ≤ μR/2, then gap ≤ ‖g‖²/μ.",
  ...ONE_LAYER,
  qualification:
    `${ONE_LAYER.qualification} The proof's Eq. 22, with 2μ, is only a second-order approximation.`,
  async run(size, lab) {
    const name = "μ·gap ÷ ‖g‖²";
    const ratio = ({ gap, mu, gradientNorm }: Place): number => mu * gap / gradientNorm ** 2;
    return plus(
      await sweep(withControl({ name, applies: within(1), ratio }), size, lab),
      inTheValley(name, VALLEY.gap / VALLEY.gradientNorm ** 2, { "gap ≤ μR²/4": VALLEY.gap <= 1 / 4 }),
    );
  },
});

export const newtonNorm: Claim = claim({
  ...LEMMA,
  id: "helene/newton-norm",
  label: "Lemma 7",
  source: "result",
  statement: "If gap ≤ μR²/16 or ‖g‖ ≤ μR/4, then ‖H⁻¹g‖ ≤ 8·gap/μ.",
  qualification: "A square root is lost, for the proof bounds the squared norm: ‖H⁻¹g‖ ≤ √(8·gap/μ) holds.",
  repair: { corrects: "a square root on the right", inPaper: "its proof bounds the squared norm" },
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
      printedAt(printed, placeOn(bowl(), Float64Array.of(0.1)), "on θ²/2 at 0.1"),
    );
  },
});

export const decrementSandwich: Claim = claim({
  ...LEMMA,
  id: "helene/decrement-sandwich",
  label: "Lemma 8",
  source: "result",
  statement: "If ‖H⁻¹g‖ ≤ R/2, then gap ≤ gᵀH⁻¹g ≤ 4·gap.",
  ...ONE_LAYER,
  async run(size, lab) {
    const name = "gap ÷ gᵀH⁻¹g";
    const applies = ({ newton, radius }: Place): boolean => norm(newton) <= radius / 2;
    const lower: Trial = { role: "claim", name, applies, ratio: ({ gap, decrement }) => gap / decrement };
    return plus(
      await sweep([lower, ...withControl({ ...UPPER, applies })], size, lab),
      inTheValley(name, VALLEY.gap / VALLEY.gradientNorm ** 2, {
        "‖H⁻¹g‖ ≤ R/2": VALLEY.gradientNorm <= 1 / 2,
      }),
    );
  },
});

export const smallDecrement: Claim = claim({
  ...LEMMA,
  id: "helene/small-decrement",
  label: "Lemma 9",
  source: "result",
  statement: "If λ ≤ R/2√d and D = Σ min(λ|g_j|, g_j²/σ_j) ≤ Δ ≤ Rμ/10, along the eigenvectors of H with " +
    "eigenvalues σ_j, then gap ≤ 25Δ²/λ²μ. The printed minimum has one argument; we read it as D, and take Δ = D.",
  control: "The corrected bound at a point that does not meet its hypothesis.",
  qualification:
    "A small slip, which costs the analysis nothing: Δ ≤ Rλμ/10 gives gap ≤ Δ + 25Δ²/λ²μ, which holds " +
    "and serves the same purpose. It counts as refuted only because the proof argues for the printed " +
    "bound, and the corrected one is nowhere in the paper. In the example nothing is clipped, so the " +
    "one-argument reading is missed too.",
  repair: { corrects: "a factor λ in the hypothesis and a term Δ in the bound" },
  expected: "refuted",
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
    const near = placeOn(bowl(), Float64Array.of(0.01));
    const far = placeOn(new Layer(SHAPES[2], Float64Array.of(1)), Float64Array.of(100));
    return plus(
      await sweep([{ ...meant, role: "claim" }, { ...printed, role: "printed" }], size, lab),
      { ...printedAt(printed, near, "on θ²/2 at 0.01"), reading: "the minimum is that of D" },
      {
        ...printedAt(printed, { ...near, clippedDecrement: near.decrement }, "with Δ = gᵀH⁻¹g there"),
        reading: "the minimum has its one printed argument",
      },
      check("control", `${meant.name}, on log cosh θ at 100`, meant.ratio(far), "≤", 1, SLACK),
    );
  },
});
