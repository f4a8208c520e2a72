import { sum } from "../../base/statistics.ts";
import { type Costs, valuesIn } from "../core/footprint.ts";
import { backboneOf, type BilevelOptions } from "./options.ts";

/** What one task costs beyond backpropagation through its adapter p. */
export const BILEVEL_COSTS: Costs<BilevelOptions & { beta2?: number }> = {
  schedule({ embeddings, backboneStep, beta2 }, trained, { model }) {
    const sizes = backboneOf(model, embeddings).map(({ shape }) => valuesIn([shape]));
    const adapter = valuesIn(trained), inner = (beta2 === undefined ? 1 : 3) * adapter;
    const moments = backboneStep === "adam" ? 2 * sum(sizes) : 0;
    // A step holds the new s beside the old, p's first gradient, and at most one perturbed weight.
    return { stateBytes: 4 * (inner + moments), stepBytes: 4 * (inner + adapter + Math.max(0, ...sizes)) };
  },
};
