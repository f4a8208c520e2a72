import type { Claim } from "../claim.ts";
import { beatsMezo, betaBounds } from "./comparison.ts";
import { expectedCosine, jointCosine, mezoCosine, secondMoment } from "./cosine.ts";
import { bias, smoothing } from "./smoothing.ts";
import { gradientSpan, powerIteration } from "./subspace.ts";

export const AGZO_CLAIMS: Claim[] = [
  gradientSpan,
  smoothing,
  bias,
  expectedCosine,
  mezoCosine,
  betaBounds,
  beatsMezo,
  jointCosine,
  secondMoment,
  powerIteration,
];
