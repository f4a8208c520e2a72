/** What `mod.ts` exports for checking theorems. */
export { verify, verifyAll } from "./verify.ts";
export { type ClaimDefinition, defineClaim, type DefinedClaim } from "../theory/define.ts";
export type { Experiment } from "../theory/experiment.ts";
export type { Check, ClaimChart, ClaimResult, Verdict } from "../theory/records.ts";
export type { VerifySettings } from "../theory/run.ts";
export { adapterSpectrum } from "../theory/shared/updates.ts";
