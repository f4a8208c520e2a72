import type { Claim } from "../claim.ts";
import { expectedCosine } from "./cosine.ts";

export const AGZO_CLAIMS: Claim[] = [expectedCosine];
