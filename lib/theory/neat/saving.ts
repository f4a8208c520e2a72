import { whole } from "../../base/options.ts";
import { lora } from "../../methods/baselines/lora.ts";
import { make } from "../../methods/core/parts.ts";
import { neat } from "../../methods/neat/method.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { trainedValues } from "../shared/chain.ts";
import { check } from "../shared/checks.ts";
import { PAPER } from "./paper.ts";

export const parameterSaving: Claim = claim({
  id: "neat/parameter-saving",
  paper: PAPER,
  label: "§3.4, a remark in the text",
  source: "remark",
  statement: "When d₂ ≪ d₁, NEAT matches LoRA's expressivity with fewer parameters.",
  assumptions: "The invariance of Proposition 3.2, so that a width of 2r matches a rank of r.",
  kind: "method",
  control: "A square layer, as the query and value layers are.",
  qualification: "The construction saves parameters exactly when d₁ > 3d₂. The saving is not due to the " +
    "nonlinearity: under the same invariance, the identity activation matches LoRA at width r.",
  expected: "holds",
  options: {
    outputs: whole(8, "The outputs d₂", { min: 1, max: 1024 }),
    rank: whole(2, "LoRA's rank r", { min: 1, max: 256 }),
  },

  async run({ outputs, rank }) {
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const ratio of [1, 2, 3, 4, 8]) {
      const inputs = ratio * outputs,
        ours = await trainedValues(make(neat, { rank: 2 * rank }), inputs, outputs);
      const theirs = await trainedValues(make(lora, { rank }), inputs, outputs), at = `at d₁ = ${ratio}d₂`;
      points.push({
        series: "4d₂ / (d₁ + d₂)",
        x: ratio,
        measured: ours / theirs,
        predicted: 4 / (ratio + 1),
      });
      if (ratio === 3) {
        checks.push(check("claim", `NEAT's parameters equal LoRA's ${at}`, ours, "=", theirs, 0));
      } else if (ratio !== 2) {
        checks.push(check(ratio > 3 ? "claim" : "control", `NEAT has fewer ${at}`, ours, "≤", theirs - 1, 0));
      }
    }
    return {
      instance: `Adapters attached to layers of ${outputs} outputs; LoRA of rank ${rank}, NEAT of width ${
        2 * rank
      }`,
      checks,
      charts: [{
        title: "NEAT's parameters over LoRA's",
        x: { label: "d₁ / d₂" },
        y: { label: "Ratio" },
        points,
      }],
    };
  },
});
