import type { Claim } from "../claim.ts";
import { gradients, hyperprior, scaleImportance, support } from "./prior.ts";
import { recipe, runningMean } from "./recipe.ts";
import { cost, sparsity, zeroInit } from "./runs.ts";
import { adam, langevin, map, noiseScale, tempering } from "./sampling.ts";

export const BAYESTUNE_CLAIMS: Claim[] = [
  gradients,
  hyperprior,
  scaleImportance,
  support,
  langevin,
  noiseScale,
  tempering,
  adam,
  map,
  recipe,
  runningMean,
  sparsity,
  zeroInit,
  cost,
];
