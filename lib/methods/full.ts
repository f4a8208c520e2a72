/** Training the model's own weights. */
import { parametersIn } from "../models/site.ts";
import { choice, flag } from "./options.ts";
import { type Adaptation, type Part, part } from "./parts.ts";
import { headParameters } from "./targets.ts";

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
