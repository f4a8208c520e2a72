import { relativeError } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint } from "../records.ts";
import { check } from "../shared/checks.ts";
import { FLOAT32_TOLERANCE, updateOf } from "./loaded.ts";
import { PAPER } from "./paper.ts";
import {
  blockUpdate,
  describe,
  diagonalsOf,
  drawFactors,
  factoredUpdate,
  instances,
  SIZE_OPTIONS,
  tabulate,
} from "./reference.ts";

export const factorisation: Claim = claim({
  id: "bora/factorisation",
  paper: PAPER,
  label: "Eq. 6 and 8",
  source: "remark",
  statement:
    "The update in blocks (Eq. 4), the product B′Σ′A′ (Eq. 6) and the segmented forward pass (Eq. 8) are one linear map.",
  assumptions: "b divides m and n.",
  kind: "method",
  control: "The pair of blocks (i, j) gets the diagonal of (j, i).",
  expected: "holds",
  options: { ...SIZE_OPTIONS, draws: whole(5, "The draws for each shape", { min: 1 }) },

  async run({ draws, ...own }, lab) {
    const random = lab.random("factors"), shapes = instances(own), points: ChartPoint[] = [];
    const errors = {
      product: [] as number[],
      forward: [] as number[],
      merged: [] as number[],
      swapped: [] as number[],
    };
    for (const [index, sizes] of shapes.entries()) {
      const { blocks, rank } = sizes;
      for await (const _ of lab.draws(draws)) {
        const drawn = drawFactors(sizes, () => random.normal(), () => 2 * random.uniform() - 1),
          sigma = drawn.diagonals;
        const diagonals = diagonalsOf(sigma),
          factors = { ...drawn, diagonals },
          expected = blockUpdate(factors);
        const { applied, merged } = await updateOf("bora", { blocks }, factors, sigma);
        const swapped = tabulate(sizes, (i, j, k) => diagonals[(j * blocks + i) * rank + k]);
        errors.product.push(relativeError(factoredUpdate(factors), expected));
        errors.forward.push(relativeError(applied, expected));
        errors.merged.push(relativeError(merged, expected));
        errors.swapped.push(relativeError(applied, blockUpdate({ ...factors, diagonals: swapped })));
      }
      const worst = (values: number[]): number => Math.max(...values.slice(-draws)), x = index + 1;
      points.push(
        {
          series: "Forward pass, against its tolerance",
          x,
          measured: worst(errors.forward),
          predicted: FLOAT32_TOLERANCE,
        },
        { series: "i and j swapped", x, measured: worst(errors.swapped), control: true },
      );
    }
    const largest = (values: number[]): number => values.reduce((most, value) => Math.max(most, value));
    return {
      instance: `${draws} Gaussian draws each of ${shapes.map(describe).join("; ")}`,
      checks: [
        check(
          "claim",
          "Largest relative error of B′Σ′A′, in float64",
          largest(errors.product),
          "=",
          0,
          1e-12,
        ),
        check("claim", "Of the forward pass", largest(errors.forward), "=", 0, FLOAT32_TOLERANCE),
        check("claim", "Of the merged update", largest(errors.merged), "=", 0, FLOAT32_TOLERANCE),
        check(
          "control",
          "Of the forward pass, with i and j swapped",
          largest(errors.swapped),
          "=",
          0,
          FLOAT32_TOLERANCE,
        ),
      ],
      charts: [{
        title: "Distance from the update in blocks",
        x: { label: "Shape, in the order listed" },
        y: { label: "Relative error", log: true },
        points,
      }],
    };
  },
});
