import { type Claim, claim } from "../claim.ts";
import { bandit } from "./bandit.ts";
import { convergence } from "./convergence.ts";
import { columnGradient, factorisation } from "./gradients.ts";
import { PAPER } from "./paper.ts";
import { projection } from "./projection.ts";
import { unbiased } from "./unbiased.ts";

const rate: Claim = claim({
  id: "prebackrazor/rate",
  paper: PAPER,
  label: "§6",
  source: "remark",
  statement: "PreBackRazor converges at the same rate as BackRazor.",
  assumptions: "Those of Theorem 1.",
  kind: "mathematics",
  control: "None.",
  qualification:
    "The paper states no rate for BackRazor, so there is nothing to compare. Its own bound falls as " +
    "1/√T if α does, and levels off if α is constant: see the second chart of prebackrazor/convergence.",
  expected: "untestable",
  options: {},
});

export const PREBACKRAZOR_CLAIMS: Claim[] = [
  convergence,
  factorisation,
  columnGradient,
  unbiased,
  projection,
  bandit,
  rate,
];
