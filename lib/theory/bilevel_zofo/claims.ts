import type { Claim } from "../claim.ts";
import { complexity, convergence } from "./convergence.ts";
import { innerLoop } from "./inner_loop.ts";
import { effectiveRank, smoothedLipschitz, smoothing } from "./smoothing.ts";
import { gapBounds, lowerGap, penaltyStationarity } from "./stationarity.ts";

export const BILEVEL_ZOFO_CLAIMS: Claim[] = [
  penaltyStationarity,
  gapBounds,
  lowerGap,
  smoothing,
  smoothedLipschitz,
  innerLoop,
  effectiveRank,
  convergence,
  complexity,
];
