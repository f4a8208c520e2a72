import { Linear } from "../../models/layers.ts";
import { countValues } from "../../models/parameter.ts";
import type { Entry } from "../core/entry.ts";
import { type Costs, valuesIn } from "../core/footprint.ts";
import { gathers, zoop } from "./estimator.ts";

/** The noise on the widest trained layer's output, and the gradients: all if they are gathered, or else one. */
const ZOOP_COSTS: Costs<{ updates: string }> = {
  gradient({ updates }, trained, { model, sequences, tokens }) {
    const all = valuesIn(trained), sizes = trained.map((shape) => valuesIn([shape]));
    const gathered = gathers(updates, all, countValues(model.parameters) + all);
    const widest = model.sites.reduce(
      (most, site) => site instanceof Linear && site.role ? Math.max(most, site.outputs) : most,
      0,
    );
    const reachesWidest = trained.some((shape) =>
      shape.length > 1 && valuesIn([shape.slice(0, -1)]) === widest
    );
    const gradients = gathered ? all : sizes.reduce((most, size) => Math.max(most, size));
    return { stepBytes: 4 * (gradients + (reachesWidest ? sequences * tokens * widest : 0)) };
  },
};

/** Zoop's row. */
export const ZOOP_ROWS: Record<string, Entry> = {
  zoop: {
    about: "Puts noise on each layer's output, which gives one derivative for every example",
    paper: "Zoop it! Efficient Zero-Order Optimization with Output Perturbation",
    gradient: zoop,
    costs: ZOOP_COSTS,
    perExample: true,
    forwardOnly: true,
    defaults: ({ trains }) => ({ learningRate: trains === "lora" ? 4e-2 : 2e-2 }),
  },
};
