import type { Claim } from "../claim.ts";
import { convergence, flatMinima } from "./convergence.ts";
import { estimatorBias, estimatorError, secondMoment } from "./estimator.ts";
import { checkableBound, generalization, klForm } from "./generalization.ts";
import { samEquivalence } from "./sam.ts";
import { fzooIdentity, lossVariance, sigmaConcentration, sigmaVariance } from "./sigma.ts";

export const ZOSA_CLAIMS: readonly Claim[] = [
  estimatorBias,
  estimatorError,
  secondMoment,
  lossVariance,
  sigmaConcentration,
  sigmaVariance,
  samEquivalence,
  fzooIdentity,
  convergence,
  flatMinima,
  generalization,
  checkableBound,
  klForm,
];
