/** Training the model's own weights. */
import type { Parameter } from "../../models/parameter.ts";
import { parametersIn } from "../../models/site.ts";
import type { Entry } from "../core/entry.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { headParameters } from "../core/targets.ts";
import { entryOf } from "../define/entry.ts";

const FULL = entryOf({
  name: "full",
  about: "Trains every weight",
  options: {
    embeddings: { default: true, about: "Whether the embedding tables are trained" },
    weights: {
      default: "all",
      choices: ["all", "linear"],
      about: "Train every weight of the blocks, or only their linear layers",
    },
  },
  trains: ({ kind }, { embeddings, weights }) =>
    kind === "embedding" ? embeddings : weights === "all" || kind === "linear",
});

/** Every pretrained weight, or all but the embeddings. */
export const full: Part<Adaptation, { embeddings: boolean; weights: "all" | "linear" }> = FULL.trains!;

/** The head alone, on a frozen network. */
export const headOnly: Part<Adaptation> = part({}, () => (model) => {
  const fresh = headParameters(model);
  return fresh.length > 0 ? fresh : parametersIn(model.roots.slice(-1));
});

/** Their rows in the catalogue. */
export const FULL_ROWS: Record<string, Entry> = {
  full: {
    ...FULL,
    // Most of a small model's values are embeddings that a batch never reads, so probing them only adds noise.
    defaults: (combination) => ({ ...FULL.defaults!(combination), embeddings: !combination.forwardOnly }),
  },
  head: {
    about: "Trains only the head",
    trains: headOnly,
    costs: { trains: (values, { model }) => ({ own: headOnly.create(values)(model, 0) as Parameter[] }) },
    adapter: true,
    defaults: () => ({ learningRate: 5e-3 }),
  },
};
