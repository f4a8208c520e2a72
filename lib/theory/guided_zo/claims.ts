import type { Claim } from "../claim.ts";
import { concentration } from "./concentration.ts";
import { greedyLaw, greedyRatio, zoRatio } from "./greedy.ts";
import { ranking, vectorAlignment, vectorMagnitude } from "./vector.ts";

export const GUIDED_ZO_CLAIMS: Claim[] = [
  concentration,
  zoRatio,
  greedyLaw,
  greedyRatio,
  vectorAlignment,
  vectorMagnitude,
  ranking,
];
