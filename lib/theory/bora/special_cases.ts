import { relativeError, type Values } from "../../base/algebra.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint } from "../records.ts";
import { check, doublings } from "../shared/checks.ts";
import { FLOAT32_TOLERANCE, updateOf } from "./loaded.ts";
import { PAPER } from "./paper.ts";
import { describe, drawFactors, SIZE_OPTIONS, sized, tabulate } from "./reference.ts";

/** With σ = 1 for i = j and 0 elsewhere, an entry off the diagonal blocks over one inside them, for A and B of ones. */
async function leak(blocks: number): Promise<number> {
  const sizes = sized(blocks, blocks, 1, blocks), ones = drawFactors(sizes, () => 1, () => 1);
  const { applied } = await updateOf("bora", { blocks }, ones, tabulate(sizes, (i, j) => +(i === j)));
  return applied[1] / applied[0];
}

export const specialCases: Claim = claim({
  id: "bora/special-cases",
  paper: PAPER,
  label: "Figure 1, §3.5",
  source: "remark",
  statement: "With every Σ_ij = I the update is LoRA's. With Σ_ii = I and the rest zero it is MELoRA's.",
  assumptions: "The diagonals are free, as in Eq. 4.",
  kind: "method",
  control: "The diagonals are random.",
  qualification:
    "The diagonals that BoRA trains (Eq. 5) are positive, with a mean |log Σ| of 1. A constant σ then " +
    "gives LoRA times e, and MELoRA is only approached: the other blocks keep a weight of e^(−b).",
  expected: "holds",
  options: SIZE_OPTIONS,

  async run({ outputs, inputs, rank, blocks }, lab) {
    const sizes = sized(outputs, inputs, rank, blocks), random = lab.random("factors");
    const factors = drawFactors(sizes, () => random.normal(), () => random.normal());
    const applied = async (method: string, options = {}, sigma?: Values): Promise<Values> =>
      (await updateOf(method, options, factors, sigma)).applied;
    const lora = await applied("lora"), melora = await applied("melora", { groups: blocks });
    // Without the exponential Σ = σ/μ, which takes any values up to a scale; α undoes that.
    const free = (sigma: Values, mean = 1): Promise<Values> =>
      applied("bora", { blocks, diagonals: "no-exp", alpha: rank * mean }, sigma);
    const ones = tabulate(sizes, () => 1), identity = tabulate(sizes, (i, j) => +(i === j));
    const drawn = await free(factors.diagonals);
    const comparisons = [
      ["claim", "Relative distance from LoRA, with Σ_ij = I", await free(ones), lora],
      ["claim", "From MELoRA, with Σ_ii = I alone", await free(identity, 1 / blocks), melora],
      [
        "claim",
        "From e times LoRA, with Eq. 5 and a constant σ",
        await applied("bora", { blocks }, ones),
        lora.map((x) => Math.E * x),
      ],
      ["control", "From LoRA, with random diagonals", drawn, lora],
      ["control", "From MELoRA, with random diagonals", drawn, melora],
    ] as const;
    const checks = comparisons.map(([role, description, found, expected]) =>
      check(role, description, relativeError(found, expected), "=", 0, FLOAT32_TOLERANCE)
    );
    const points: ChartPoint[] = [];
    for (const count of doublings(2, 16)) {
      const measured = await leak(count), predicted = Math.exp(-count);
      checks.push(
        check(
          "claim",
          `Weight left off the diagonal by Eq. 5, b = ${count}`,
          measured,
          "=",
          predicted,
          FLOAT32_TOLERANCE * predicted,
        ),
      );
      points.push({ series: "σ on the diagonal alone", x: count, measured, predicted });
    }
    return {
      instance: `${describe(sizes)}; Gaussian factors, the same in the three adapters`,
      checks,
      charts: [{
        title: "How near Eq. 5 comes to MELoRA",
        x: { label: "Blocks b" },
        y: { label: "Weight off the diagonal", log: true },
        points,
      }],
    };
  },
});
