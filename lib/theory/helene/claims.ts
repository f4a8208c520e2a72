import type { Claim } from "../claim.ts";
import { convergence } from "./convergence.ts";
import { agnbLimit } from "./curvature.ts";
import {
  decrementSandwich,
  decrementUpper,
  newtonNorm,
  polyakLojasiewicz,
  smallDecrement,
} from "./decrement.ts";
import { descent, localRate } from "./descent.ts";
import { gradientError, hessianError } from "./estimates.ts";
import { coercive, gradientRadius, lossRadius, newtonFlow } from "./geometry.ts";
import { annealUnbiased, factorisation } from "./moments.ts";
import { layerScaling } from "./scaling.ts";

export const HELENE_CLAIMS: Claim[] = [
  coercive,
  lossRadius,
  gradientRadius,
  newtonFlow,
  decrementUpper,
  polyakLojasiewicz,
  newtonNorm,
  decrementSandwich,
  smallDecrement,
  descent,
  gradientError,
  hessianError,
  localRate,
  convergence,
  layerScaling,
  agnbLimit,
  annealUnbiased,
  factorisation,
];
