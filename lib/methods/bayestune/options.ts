import { choice, type Options, real, whole } from "../../base/options.ts";
import {
  SEARCH_OPTIONS,
  type SearchOptions,
  SUPPORT_OPTIONS,
  type SupportOptions,
} from "../core/sparse/stages.ts";

/** The settings of the Langevin chain. */
export interface LangevinOptions {
  scales: "released" | "conditional" | "log";
  priorShape: number;
  priorRate: number;
  dataSize: number;
  noiseDiscount: number;
  scaleRate: number;
  initialScale: number;
  scaleFloor: number;
  driftLimit: number;
}

/** BayesTune's settings. */
export interface BayesTuneOptions extends LangevinOptions, SearchOptions, SupportOptions {
  warmupShare: number;
  burnInShare: number;
  thinning: number;
}

/** Their options. */
export const BAYESTUNE_OPTIONS: Options<BayesTuneOptions> = {
  ...SUPPORT_OPTIONS,
  ...SEARCH_OPTIONS,
  scales: choice(
    ["released", "conditional", "log"],
    "Average the sampled λ as published or, as repairs, average E[λ | δ] or sample log λ",
  ),
  warmupShare: real(0.5, "The share of the first stage that is plain training", { min: 0, below: 1 }),
  burnInShare: real(0.2, "The share of the Langevin steps that give no sample", { min: 0, below: 1 }),
  thinning: whole(5, "The steps between samples", { min: 1 }),
  priorShape: real(0.01, "The shape α of the Gamma prior on each scale", { above: 0, max: 100 }),
  priorRate: real(100, "Its rate β", { above: 0 }),
  dataSize: real(1e11, "The effective number N̂ of examples, which weighs the loss against the prior", {
    min: 1,
  }),
  noiseDiscount: real(1e-4, "The factor γ on the Langevin noise; 0 gives the MAP baseline", { min: 0 }),
  scaleRate: real(0.01, "The learning rate of the scales", { above: 0 }),
  initialScale: real(1e-4, "The λ that every weight starts with", { above: 0 }),
  scaleFloor: real(1e-8, "A stored λ below this is read as this", { min: 1e-12 }),
  driftLimit: real(0, "The largest size of a derivative of the log prior; 0 for no limit", { min: 0 }),
};
