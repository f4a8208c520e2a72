/** Training the model's own weights. */
import { choice, flag } from "../../base/options.ts";
import type { Parameter } from "../../models/parameter.ts";
import { parametersIn } from "../../models/site.ts";
import type { Entry } from "../core/entry.ts";
import type { Costs } from "../core/footprint.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { headParameters } from "../core/targets.ts";

/** Every pretrained weight, or all but the embeddings. */
export const full: Part<Adaptation, { embeddings: boolean; weights: "all" | "linear" }> = part({
  embeddings: flag(true, "Whether the embedding tables are trained"),
  weights: choice(["all", "linear"], "Train every weight of the blocks, or only their linear layers"),
}, ({ embeddings, weights }) => (model) => {
  const linear = new Set(
    model.sites.filter(({ kind }) => kind === "linear").flatMap((site) => site.ownParameters),
  );
  return model.parameters.filter((parameter) =>
    parameter.role === "head" || parameter.role === "embedding" && embeddings ||
    parameter.role === "backbone" && (weights === "all" || linear.has(parameter))
  );
});

/** The head alone, on a frozen network. */
export const headOnly: Part<Adaptation> = part({}, () => (model) => {
  const fresh = headParameters(model);
  return fresh.length > 0 ? fresh : parametersIn(model.roots.slice(-1));
});

/** For an adaptation that only picks among the model's own parameters, and so can run on shapes. */
function selectionCosts(selection: Part<Adaptation>): Costs {
  return { trains: (values, { model }) => ({ own: selection.create(values)(model, 0) as Parameter[] }) };
}

/** Their rows in the catalogue. */
export const FULL_ROWS: Record<string, Entry> = {
  full: {
    about: "Trains every weight",
    trains: full,
    costs: selectionCosts(full),
    // Most of a small model's values are embeddings that a batch never reads, so probing them only adds noise.
    defaults: ({ forwardOnly }) => ({ learningRate: 5e-5, embeddings: !forwardOnly }),
  },
  head: {
    about: "Trains only the head",
    trains: headOnly,
    costs: selectionCosts(headOnly),
    adapter: true,
    defaults: () => ({ learningRate: 5e-3 }),
  },
};
