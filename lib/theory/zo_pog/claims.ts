import type { Claim } from "../claim.ts";
import { convergence, queryComplexity } from "./convergence.ts";
import { descent, gaussianMoments, smoothingBias } from "./lemmas.ts";
import { directionalMoment, offsetVariance, secondMoment } from "./offsets.ts";
import { policyVariance, unbiased } from "./policy.ts";

export const ZO_POG_CLAIMS: readonly Claim[] = [
  unbiased,
  policyVariance,
  descent,
  gaussianMoments,
  directionalMoment,
  secondMoment,
  smoothingBias,
  offsetVariance,
  convergence,
  queryComplexity,
];
