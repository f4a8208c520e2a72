import type { Claim } from "../claim.ts";
import { mseScaling } from "./mse_scaling.ts";

export const ZOOP_CLAIMS: Claim[] = [mseScaling];
