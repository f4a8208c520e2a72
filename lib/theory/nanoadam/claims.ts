import type { Claim } from "../claim.ts";
import { selectionCost, stateMemory } from "./costs.ts";
import { forgetting } from "./forgetting.ts";
import { balance, preserving } from "./neurons.ts";
import { taskDistance } from "./task_distance.ts";

export const NANOADAM_CLAIMS: Claim[] = [
  forgetting,
  taskDistance,
  balance,
  preserving,
  stateMemory,
  selectionCost,
];
