import { type Claim, claim } from "../claim.ts";
import { periodicDensity, sineDensity } from "./density.ts";
import { loraCoversNeat, reluCoversLora } from "./expressivity.ts";
import { PAPER } from "./paper.ts";
import { parameterSaving } from "./saving.ts";

const weightConditioning: Claim = claim({
  id: "neat/weight-conditioning",
  paper: PAPER,
  label: "Remark 3.1",
  source: "remark",
  statement: "An update that is a function of the frozen weight captures the needed change more effectively.",
  assumptions: "None are stated.",
  kind: "method",
  control: "None.",
  qualification:
    "It is a remark, and defines no quantity. The nearest experiment is the ablation of Table 5, " +
    "which the NEAT notebook runs.",
  expected: "untestable",
  options: {},
});

export const NEAT_CLAIMS: Claim[] = [
  reluCoversLora,
  loraCoversNeat,
  sineDensity,
  periodicDensity,
  parameterSaving,
  weightConditioning,
];
