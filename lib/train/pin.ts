/** Keeps a run to the base model as it found it, whatever later happens on the hub or beside the weights. */
import { HUB_IDS, splitRevision } from "../models/files/hub_names.ts";
import { openCheckpoint, SEEDED_MODELS } from "../models/files/open.ts";
import { PooledHead } from "../models/heads/pooled.ts";
import type { Model, ModelSource } from "../models/model.ts";
import { NetworkModel } from "../models/network_model.ts";
import type { ModelOptions } from "../models/options.ts";
import { anchorModel } from "./origin.ts";
import type { RunConfig } from "./settings.ts";

/** The settings that name the commit that was loaded, and what the model's own files decided. */
export function pinnedBase(config: RunConfig, model: Model): Partial<RunConfig> {
  if (!(model instanceof NetworkModel) || typeof config.model !== "string") return {};
  const { head, network: { kind, weights: { checkpoint } } } = model;
  const pooling = head instanceof PooledHead && !head.parts.modelClass ? head.pooling : "mean";
  const modelOptions = {
    ...config.modelOptions,
    ...pooling !== "mean" && { pooling },
    ...kind === "vision" && checkpoint.companions?.preprocessor && { preprocess: true },
  };
  return { model: checkpoint.pinned ?? config.model, modelOptions };
}

/** The options of a saved run. One that names no pooling or preprocessing had none, also if its base now has the files. */
export async function asTrained({ model, modelOptions }: RunConfig): Promise<ModelOptions> {
  if (typeof model !== "string" || SEEDED_MODELS.includes(model)) return modelOptions;
  const { companions = {} } = await openCheckpoint(model);
  return {
    ..."pooling" in companions && { pooling: "mean" },
    ..."preprocessor" in companions && { preprocess: false },
    ...modelOptions,
  };
}

/** The model to open or resume a run with. Naming the same hub model again means the commit that the run has. */
export async function baseFor(
  given: string | ModelSource | undefined,
  saved: Pick<RunConfig, "model" | "modelName">,
): Promise<RunConfig["model"]> {
  if (typeof given !== "string") return given ?? saved.model;
  const model = await anchorModel(given), [repo, commit] = splitRevision(String(saved.model));
  return commit && (model === saved.modelName || (HUB_IDS.get(model) ?? model) === repo)
    ? saved.model
    : model;
}
