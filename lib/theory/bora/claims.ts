import type { Claim } from "../claim.ts";
import { rankBound } from "./rank_bound.ts";

export const BORA_CLAIMS: Claim[] = [rankBound];
