import { choice, flag, type Options, real, whole } from "../../base/options.ts";
import { LONGEST_CHUNK } from "../../gpu/ops/support.ts";

/** NanoAdam's settings. */
export interface NanoAdamOptions {
  density: number;
  finalShare: number;
  maskEvery: number;
  densityEvery: number;
  mask: "dynamic" | "static";
  support: "small" | "large" | "random" | "gradient";
  moments: "slot" | "carry" | "reset";
  biasCorrection: boolean;
  errorFeedback: boolean;
  biases: "sparse" | "dense";
  tiedHead: "dense" | "sparse";
  chunkSize: number;
}

/** Their options. */
export const NANOADAM_OPTIONS: Options<NanoAdamOptions> = {
  density: real(0.1, "The share k₀ of each chunk that is trained at the start", { above: 0, max: 1 }),
  finalShare: real(0.4, "The density falls linearly to this share of k₀; 1 keeps it constant", {
    above: 0,
    max: 1,
  }),
  maskEvery: whole(0, "The steps m between selections; 0 for a fortieth of an epoch", { min: 0 }),
  densityEvery: whole(0, "The steps d between changes of density; 0 for an eighth of an epoch", { min: 0 }),
  mask: choice(
    ["dynamic", "static"],
    "Select again and again, or once at the start and at the first density",
  ),
  support: choice(
    ["small", "large", "random", "gradient"],
    "Train the smallest weights or, as baselines, the largest, random ones, or those with the largest gradients",
  ),
  moments: choice(
    ["slot", "carry", "reset"],
    "At a new selection, moments stay in their slots as published, follow their weights, or restart at zero",
  ),
  biasCorrection: flag(true, "Whether Adam corrects its moments; the printed algorithm does not"),
  errorFeedback: flag(false, "Keep unused gradients for later, at one float for every weight"),
  biases: choice(["sparse", "dense"], "Select among biases as among other weights, or train them all"),
  tiedHead: choice(
    ["dense", "sparse"],
    "Train all of a word head that is also the embedding table, as for any head, or select within it",
  ),
  chunkSize: whole(LONGEST_CHUNK, "The run of a tensor's values within which entries compete", {
    min: 1,
    max: LONGEST_CHUNK,
  }),
};
