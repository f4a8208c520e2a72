import type { Claim } from "../claim.ts";
import { batchError } from "./batch_mse.ts";
import { mseScaling } from "./mse_scaling.ts";
import { multiSite } from "./multi_site.ts";
import { normalized } from "./normalized.ts";
import { effectiveDimension, sampleCosine, sampleError } from "./one_sample.ts";
import { spsaCosine, spsaError, spsaInner } from "./spsa.ts";

export const ZOOP_CLAIMS: Claim[] = [
  spsaError,
  spsaInner,
  spsaCosine,
  sampleError,
  sampleCosine,
  batchError,
  effectiveDimension,
  mseScaling,
  multiSite,
  normalized,
];
