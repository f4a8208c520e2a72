import type { Claim } from "../claim.ts";
import { gradients } from "./gradients.ts";
import { memory } from "./memory.ts";
import { fullRank, rankLaw, supportStep } from "./rank.ts";

export const SLTRAIN_CLAIMS: Claim[] = [fullRank, supportStep, rankLaw, gradients, memory];
