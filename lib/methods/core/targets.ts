/** Finds the layers that a user names, and the parameters that every method trains. */
import { TunebookError, unknownName } from "../../base/errors.ts";
import { names, type Option } from "../../base/options.ts";
import type { Tensor } from "../../gpu/tf.ts";
import { Linear } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import type { Parameter } from "../../models/parameter.ts";
import { type Adapter, parametersIn, type Site } from "../../models/site.ts";

/** The option that names the adapted layers. */
export function targetsOption(initial: string[]): Option<string[]> {
  return names(
    initial,
    "The linear layers to adapt: by role (query, key, value, output, gate, up, down), by the end of their " +
      "name, or all. The default is query and value, or all in a model with no attention",
  );
}

/** "a.b.c" can be named by "a.b.c", "b.c" or "c". */
export function endings({ name }: Site): string[] {
  return name.split(".").map((_, start, parts) => parts.slice(start).join("."));
}

/** What a target can call a linear layer, whatever the rest of the model is. One outside the backbone has no name. */
export function targetNames(layer: Linear): string[] {
  return layer.role ? [layer.role, ...endings(layer), "all"] : [];
}

/** The backbone's linear layers that `targets` name. Every target must name at least one. */
export function targetLayers(model: Model, targets: readonly string[]): Linear[] {
  const layers = model.sites.filter((site) => site instanceof Linear).filter(({ role }) =>
    role !== undefined
  );
  if (layers.length === 0) {
    throw new TunebookError(
      `Cannot adapt "${model.name}": it has no linear layers; use a method such as full or mezo`,
    );
  }
  const usual = (layer: Linear): boolean => layer.role === "query" || layer.role === "value";
  const aliases = (layer: Linear): string[] => [
    ...targetNames(layer),
    ...(usual(layer) || !layers.some(usual) ? ["default"] : []),
  ];
  const known = new Set(layers.flatMap(aliases)), typo = targets.find((target) => !known.has(target));
  if (typo !== undefined) throw unknownName("target layer", typo, known);
  return layers.filter((layer) => aliases(layer).some((alias) => targets.includes(alias)));
}

/** The parameters of a new head, which has nothing pretrained to keep. */
export function headParameters(model: Model): Parameter[] {
  return model.parameters.filter(({ role }) => role === "head");
}

/** Attaches an adapter to each target layer. Returns what is then trained: the adapters and any new head. */
export function adaptLayers(
  model: Model,
  targets: readonly string[],
  adapter: (layer: Linear) => Adapter<Tensor>,
): Parameter[] {
  const added = targetLayers(model, targets).flatMap((layer) => {
    const made = adapter(layer);
    layer.adapters.push(made);
    return [...made.parameters ?? [], ...parametersIn(made.children ?? [])];
  });
  return [...added, ...headParameters(model)];
}
