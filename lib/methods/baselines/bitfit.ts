/** "BitFit: Simple Parameter-efficient Fine-tuning for Transformer-based Masked Language-models". */
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Model } from "../../models/model.ts";
import { Parameter } from "../../models/parameter.ts";
import type { Adapter } from "../../models/site.ts";
import type { Entry } from "../core/entry.ts";
import { type Costs, onTargets } from "../core/footprint.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { adaptLayers, headParameters } from "../core/targets.ts";

const biasesOf = (model: Model): Parameter[] =>
  model.parameters.filter(({ role, name }) => role === "backbone" && name.endsWith("bias"));

/** Trains the biases and any new head. A model with none, such as Llama, gets one on each linear layer. */
export const bitfit: Part<Adaptation> = part({}, () => (model) => {
  const own = biasesOf(model);
  if (own.length > 0) return [...own, ...headParameters(model)];
  return adaptLayers(model, ["all"], ({ name, outputs }): Adapter<Tensor> => {
    const bias = new Parameter(`${name}.added_bias`, tf.zeros([outputs]), "adapter");
    return { parameters: [bias], apply: (pass, x, _rows, base) => tf.add(base(x), pass.read(bias)) };
  });
});

/** What it costs. */
export const BITFIT_COSTS: Costs = {
  trains(_, workload) {
    const own = biasesOf(workload.model);
    if (own.length > 0) return { own: [...own, ...headParameters(workload.model)] };
    return onTargets(workload, ["all"], ({ outputs }) => ({ trains: [[outputs]], savesInput: false }));
  },
};

/** Its row in the catalogue. */
export const BITFIT_ROWS: Record<string, Entry> = {
  bitfit: {
    about: "Trains only the biases, and adds some to a model that has none",
    paper: "BitFit: Simple Parameter-efficient Fine-tuning for Transformer-based Masked Language-models",
    trains: bitfit,
    adapter: true,
    defaults: () => ({ learningRate: 1e-3 }),
    costs: BITFIT_COSTS,
  },
};
