import { choice, flag, type Options, real, whole } from "../../base/options.ts";
import type { Model } from "../../models/model.ts";
import type { Parameter } from "../../models/parameter.ts";
import { full } from "../baselines/full.ts";
import { make } from "../core/parts.ts";
import { mezo, type MezoOptions } from "../mezo/estimator.ts";

/** Bilevel ZOFO's settings. `learningRate` is the rate ζ of the adapter p. */
export interface BilevelOptions extends Pick<MezoOptions, "epsilon" | "directions" | "distribution"> {
  penalty: number;
  innerSteps: number;
  innerRate: number;
  backboneRate: number;
  backboneStep: "sgd" | "adam";
  difference: "central" | "forward";
  embeddings: boolean;
  upperShare: number;
  tasksPerStep: number;
  conditionNumber: number;
}

/** Their options. */
export const BILEVEL_OPTIONS: Options<BilevelOptions> = {
  penalty: real(10, "The weight λ of the gap between the two adapters' lower losses", { min: 0 }),
  innerSteps: whole(10, "The updates T of the inner adapter s in each step", { min: 1, max: 1e6 }),
  innerRate: real(1e-3, "The rate η of the inner adapter", { min: 0 }),
  backboneRate: real(1e-6, "The rate of the backbone. The paper sets it equal to learningRate", { min: 0 }),
  backboneStep: choice(
    ["sgd", "adam"],
    "Step the backbone in place, or by Adam as the paper does, for two more floats a value",
  ),
  epsilon: mezo.options.epsilon,
  directions: mezo.options.directions,
  distribution: mezo.options.distribution,
  difference: choice(
    ["central", "forward"],
    "Compare a probe with its opposite, or with the unmoved weights",
  ),
  embeddings: flag(false, "Whether the embedding tables are part of the trained backbone"),
  upperShare: real(1 / 3, "The share of the training examples that the upper level gets", {
    above: 0,
    below: 1,
  }),
  tasksPerStep: whole(5, "The tasks drawn for each step, where the data has more", { min: 1 }),
  conditionNumber: real(
    0,
    "The κ of the repair to Theorem 1, which divides learningRate and backboneRate by 1 + κ",
    { min: 0 },
  ),
};

/** θ: the pretrained weights that the probes move. A new head belongs to the adapters. */
export function backboneOf(model: Model, embeddings: boolean): Parameter[] {
  return (make(full, { embeddings })(model, 0) as Parameter[]).filter(({ role }) => role !== "head");
}
