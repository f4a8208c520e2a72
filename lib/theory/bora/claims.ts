import type { Claim } from "../claim.ts";
import { factorisation } from "./factorisation.ts";
import { optimalBlocks } from "./optimal_blocks.ts";
import { rankAttained } from "./rank_attained.ts";
import { rankBound } from "./rank_bound.ts";
import { specialCases } from "./special_cases.ts";

export const BORA_CLAIMS: Claim[] = [rankBound, rankAttained, factorisation, specialCases, optimalBlocks];
