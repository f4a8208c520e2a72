import { type Claim, claim } from "../claim.ts";
import { cost } from "./cost.ts";
import { gradientDepth, softmaxBypass } from "./gradients.ts";
import { PAPER } from "./paper.ts";
import { kvCache, negativeAttention } from "./properties.ts";

const shorterIsBetter: Claim = claim({
  id: "lorada/shorter-is-better",
  paper: PAPER,
  label: "Appendix A.6, a remark in the text",
  source: "remark",
  statement: "A shorter gradient path makes optimisation more effective.",
  assumptions: "None are stated.",
  kind: "method",
  control: "None.",
  qualification: "No quantity is defined. Nor is a shorter path a stronger one: the factors' gradient is " +
    "proportional to the scale s, which the paper sets as low as 10⁻⁷.",
  expected: "untestable",
  options: {},
});

export const LORADA_CLAIMS: Claim[] = [
  gradientDepth,
  softmaxBypass,
  shorterIsBetter,
  negativeAttention,
  kvCache,
  cost,
];
