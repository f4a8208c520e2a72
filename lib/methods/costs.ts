/** What the plain choices, the virtual tokens and the layer-wise estimators cost, for the planner. */
import { Attention, Linear } from "../models/layers.ts";
import { countValues, type Parameter } from "../models/parameter.ts";
import type { TextStem } from "../models/stems.ts";
import { type Costs, type Footprint, valuesIn, type Workload } from "./footprint.ts";
import type { Adaptation, Part } from "./parts.ts";
import { textModel } from "./prompt.ts";

/** For an adaptation that only picks among the model's own parameters, and so can run on shapes. */
export function selectionCosts(selection: Part<Adaptation>): Costs {
  return { trains: (values, { model }) => ({ own: selection.create(values)(model, 0) as Parameter[] }) };
}

/** Keys and values for each attention layer, which every sequence keeps a copy of. */
export const PREFIX_COSTS: Costs<{ virtualTokens: number }> = {
  trains: ({ virtualTokens }, { model, sequences }) => ({
    additions: textModel(model, "prefix", virtualTokens).sites.filter((site) => site instanceof Attention)
      .map((site) => {
        const table = [virtualTokens, site.shape.keyHeads * site.shape.headSize];
        return { site, trains: [table, table], savedFloats: sequences * valuesIn([table, table]) };
      }),
  }),
};

function promptFootprint(
  { model }: Workload,
  method: string,
  virtualTokens: number,
  dimensions?: number,
): Footprint {
  const site = (textModel(model, method, virtualTokens).network.stem as TextStem).layers.words;
  const vectors = [virtualTokens, site.weight.shape[1]];
  const cost = dimensions === undefined
    ? { trains: [vectors] }
    : { trains: [[1, dimensions]], storedBytes: 4 * valuesIn([vectors]) * (1 + dimensions) };
  return { additions: [{ site, ...cost }], virtualTokens };
}

/** The vectors, and the rows that they add to every sequence. */
export const PROMPT_COSTS: Costs<{ virtualTokens: number }> = {
  trains: ({ virtualTokens }, workload) => promptFootprint(workload, "prompt", virtualTokens),
};

/** The same with fixed vectors and a fixed projection. */
export const SUBSPACE_COSTS: Costs<{ virtualTokens: number; dimensions: number }> = {
  trains: ({ virtualTokens, dimensions }, workload) =>
    promptFootprint(workload, "subspace-prompt", virtualTokens, dimensions),
};

/** A basis for each trained matrix or, for the exact SVD, its whole input. Layers that share one are counted apart. */
export const AGZO_COSTS: Costs<{ basis: string; basisRank: number }> = {
  gradient({ basis, basisRank }, trained, { sequences, tokens }) {
    const inputs = trained.filter(({ length }) => length > 1).map((shape) => shape.toSpliced(-2, 1));
    return { stepBytes: 4 * valuesIn(inputs) * (basis === "svd" ? sequences * tokens : basisRank) };
  },
};

/** The noise on the widest trained layer's output, and the gradients: all if they are gathered, or else one. */
export const ZOOP_COSTS: Costs<{ updates: string }> = {
  gradient({ updates }, trained, { model, sequences, tokens }) {
    const all = valuesIn(trained), sizes = trained.map((shape) => valuesIn([shape]));
    const gathered = updates === "gathered" ||
      updates === "auto" && all <= 0.05 * (countValues(model.parameters) + all);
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
