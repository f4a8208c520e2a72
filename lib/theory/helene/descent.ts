/** Lemmas 10 and 11: what one step gains. They concern idealised steps, not Algorithm 1. */
import { type Claim, claim } from "../claim.ts";
import type { Check } from "../records.ts";
import { check } from "../shared/checks.ts";
import {
  assumptionsOf,
  BANK,
  type Inequality,
  type Place,
  placeOn,
  plus,
  printedAt,
  sweep,
  withControl,
  WRONG_RADIUS,
} from "./bank.ts";
import { bowl, clip } from "./convex.ts";
import { ASSUMPTIONS, PAPER, SLACK } from "./paper.ts";

const LEMMA = {
  paper: PAPER,
  assumptions: ASSUMPTIONS,
  kind: "mathematics",
  control: WRONG_RADIUS,
  options: BANK,
} as const;
const ITERATION = "the step is exact clipped Newton, θ − ½·clip(H⁻¹g, ±λ), not Algorithm 1";

const gapAfter = ({ layer, theta, lambda }: Place): number => layer.gap(layer.step(theta, lambda));

export const descent: Claim = claim({
  ...LEMMA,
  id: "helene/descent",
  label: "Lemma 10",
  source: "result",
  statement: "If ηλ ≤ R/√d, the step −η·clip(ĝ/ĝ², ±λ) lowers the loss by (η − η²)·Σ min(λ|ĝ_j|, 1), up to " +
    "errors that vanish with the size of the probes and with their number.",
  qualification:
    "It fails for the step that it defines, with ĝ² as the curvature, even when ĝ is exact. The " +
    "promised fall exceeds the whole gap, so reading the clip as a floor does not help. With the true Hessian " +
    "it holds: the clipped Newton step lowers the loss by (η − η²)·D, where D = Σ min(λ|g_j|, g_j²/σ_j).",
  repair: { corrects: "the true Hessian in place of the ĝ² that the lemma defines and its proof argues for" },
  expected: "refuted",
  async run(size, lab) {
    const finding = await sweep(
      withControl({
        name: "(gap after + D/4) ÷ gap",
        applies: () => true,
        ratio: (place) => (gapAfter(place) + place.clippedDecrement / 4) / place.gap,
      }),
      size,
      lab,
    );
    const layer = bowl(),
      { lambda, radius } = layer,
      theta = Float64Array.of(0.01),
      [g] = layer.gradient(theta);
    const next = theta.map((x) => x - clip(g / g ** 2, lambda) / 2), gap = layer.gap(theta);
    const promised = Math.min(lambda * Math.abs(g), 1) / 4;
    const meets = { ...assumptionsOf(layer), "ηλ ≤ R/√d": lambda / 2 <= radius };
    const falls = (reading: string, description: string, fall: number): Check => ({
      ...check("printed", description, fall, "≥", promised, SLACK),
      reading,
      meets,
    });
    return plus(
      { ...finding, instance: `${finding.instance}; ${ITERATION}` },
      falls(
        "the clip caps the step",
        "The fall by the lemma's step, on θ²/2 at 0.01 with η = λ = ½",
        gap - layer.gap(next),
      ),
      falls("the clip is a floor", "The most that any step could gain there", gap),
    );
  },
});

export const localRate: Claim = claim({
  ...LEMMA,
  id: "helene/local-rate",
  label: "Lemma 11",
  source: "result",
  statement: "If λ ≤ R/√d and gap ≤ μ²/8, nothing is clipped, and each step multiplies the gap by at most " +
    "1 − η(1 − η), which is ¾ for η = ½.",
  qualification: "The threshold lacks λ²: with gap ≤ μλ²/8 it holds for the clipped Newton step. That was " +
    "checked for λ = R/2√d.",
  repair: { corrects: "the threshold μλ²/8", inPaper: "it is the μR²/32d in Theorem 1's logarithm" },
  expected: "misprint",
  async run(size, lab) {
    const conclusions: Omit<Inequality, "applies">[] = [
      { name: "|H⁻¹g| ÷ λ", ratio: ({ newton, lambda }) => Math.max(...newton.map(Math.abs)) / lambda },
      { name: "gap after ÷ ¾·gap", ratio: (place) => gapAfter(place) / (0.75 * place.gap) },
    ];
    const meant = ({ gap, mu, lambda }: Place): boolean => gap <= mu * lambda ** 2 / 8;
    const printed = ({ gap, mu, lambda, radius, theta }: Place): boolean =>
      gap <= mu ** 2 / 8 && lambda <= radius / Math.sqrt(theta.length);
    const [unclipped, shrinks] = conclusions.map((conclusion) => ({ ...conclusion, applies: meant }));
    const finding = await sweep([...withControl(unclipped), { ...shrinks, role: "claim" }], size, lab);
    const place = placeOn(bowl(), Float64Array.of(0.5), 0.1);
    return plus(
      { ...finding, instance: `${finding.instance}; ${ITERATION}` },
      ...conclusions.map((conclusion) =>
        printedAt({ ...conclusion, applies: printed }, place, "on θ²/2 at 0.5 with λ = 0.1")
      ),
    );
  },
});
