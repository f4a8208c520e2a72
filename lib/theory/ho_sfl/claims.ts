import type { Claim } from "../claim.ts";
import { bias, biasVariance, clientSecondMoment, serverSecondMoment } from "./aggregate.ts";
import { convergence, dimensionDecoupling } from "./convergence.ts";
import { localBias, localSecondMoment } from "./local.ts";
import { multiplier, sync } from "./protocol.ts";
import { rate } from "./rate.ts";

export const HO_SFL_CLAIMS: Claim[] = [
  multiplier,
  localSecondMoment,
  serverSecondMoment,
  clientSecondMoment,
  localBias,
  bias,
  biasVariance,
  convergence,
  rate,
  dimensionDecoupling,
  sync,
];
