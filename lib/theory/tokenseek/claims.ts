import { type Claim, claim } from "../claim.ts";
import { chainRule } from "./chain_rule.ts";
import { bias, ditchedGradient, forward } from "./ditching.ts";
import { activationsDominate, onePercent } from "./memory.ts";
import { PAPER } from "./paper.ts";
import { cheapScoring, contextScore, gradientScore } from "./scores.ts";

const beatsRandom: Claim = claim({
  id: "tokenseek/beats-random",
  paper: PAPER,
  label: "§4.3, Figure 3",
  source: "remark",
  statement: "Chosen tokens give a higher score than random ones, and one that varies less.",
  assumptions: "Llama-3.2-1B is tuned on Open-Platypus with QLoRA.",
  kind: "method",
  control: "None.",
  qualification:
    "It is a finding about training runs on one model and data set, and no small instance decides " +
    "it. The notebook reports paired runs on SmolLM2.",
  expected: "untestable",
  options: {},
});

export const TOKENSEEK_CLAIMS: Claim[] = [
  chainRule,
  forward,
  ditchedGradient,
  bias,
  contextScore,
  gradientScore,
  activationsDominate,
  onePercent,
  cheapScoring,
  beatsRandom,
];
