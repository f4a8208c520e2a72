/** Which precision a run's products take. */
import { choice, type Option } from "../base/options.ts";
import { capabilities } from "../gpu/capabilities.ts";
import type { Precision } from "../gpu/precision.ts";
import type { Method } from "../methods/resolve.ts";
import type { Model } from "../models/model.ts";
import { NetworkModel } from "../models/network_model.ts";

/** The setting `precision`. */
export const PRECISION: Option<Precision | "auto"> = choice(
  ["auto", "float32", "bfloat16"],
  "The precision of products",
);

/**
 * "auto" rounds only where that is faster and costs little: in backpropagation through weights that have no more
 * digits than bfloat16. A finite difference is smaller than the rounding, so a method that takes one stays float32.
 */
export function precisionFor(
  wanted: Precision | "auto",
  { combination, rows }: Method,
  model: Model,
): Precision {
  if (wanted !== "auto") return wanted;
  const probes = combination.forwardOnly || rows[combination.gradient].probes ||
    rows[combination.schedule].probes;
  const formats = model instanceof NetworkModel ? [...model.network.weights.formats] : [];
  const isCoarse = formats.some((format) => format === "BF16" || format.startsWith("Q"));
  return isCoarse && !probes && capabilities().multipliesBfloat16 ? "bfloat16" : "float32";
}
