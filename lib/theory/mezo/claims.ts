import { type Claim, claim } from "../claim.ts";
import { chiSquareTail } from "./chi_square.ts";
import { descentLemma, dimensionFree, dimensionFreeGaussian, stepSize } from "./descent.ts";
import { gaussianCovariance, secondMoment } from "./moments.ts";
import { PAPER } from "./paper.ts";
import { globalRate, sgdRate } from "./rates.ts";
import { layerNormEstimate, rescaledMean } from "./rescaled.ts";

const timeMemory: Claim = claim({
  id: "mezo/time-memory",
  paper: PAPER,
  label: "Proposition 2, a cited result",
  source: "result",
  statement: "Backpropagation through N nodes can run in O(cN) time and O(N^(1/c)) memory, for any whole c.",
  assumptions: "Activations may be discarded and computed again.",
  kind: "mathematics",
  control: "None.",
  qualification:
    "The paper cites this for comparison. It says that a schedule for backpropagation exists, with " +
    "constants left open, and predicts nothing of MeZO that a run could contradict.",
  expected: "untestable",
  options: {},
});

export const MEZO_CLAIMS: Claim[] = [
  descentLemma,
  secondMoment,
  gaussianCovariance,
  dimensionFree,
  stepSize,
  dimensionFreeGaussian,
  sgdRate,
  globalRate,
  chiSquareTail,
  layerNormEstimate,
  rescaledMean,
  timeMemory,
];
