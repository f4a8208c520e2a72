/** Reads data for a model, where the right reading depends on what the model is. */
import { TunebookError } from "../base/errors.ts";
import { mean } from "../base/statistics.ts";
import { dataAdvice } from "../data/advice.ts";
import type { Dataset } from "../data/dataset.ts";
import type { DataOptions, DataSource, loadData } from "../data/load.ts";
import { COMPLETION_NAMES, LABEL_NAMES, plainName } from "../data/names.ts";
import { countWords } from "../data/roles.ts";
import { openCheckpoint } from "../models/files/open.ts";
import type { ModelOptions } from "../models/load.ts";
import type { ModelSource } from "../models/model.ts";

/** What decides the reading. */
interface Wanted {
  model?: string | ModelSource;
  modelOptions?: ModelOptions;
  data?: DataSource;
  dataOptions?: DataOptions;
}

/** A model's config, or nothing where it has none here. Loading the model says why, if that matters. */
async function configOf({ model, modelOptions }: Wanted): Promise<Record<string, unknown> | undefined> {
  if (typeof model !== "string" || model === "mlp") return undefined;
  if (model === "random") return { model_type: "llama", ...modelOptions?.config };
  try {
    return { ...(await openCheckpoint(model)).config, ...modelOptions?.config };
  } catch (error) {
    if (!(error instanceof TunebookError)) throw error;
  }
}

/** Whether the classes are whole answers that happen to repeat, as in a list of frequent questions. */
function hasAnswers({ task, labels, columns }: Dataset): boolean {
  if (task !== "classification" || !columns?.label || !columns.text) return false;
  const name = plainName(columns.label), words = mean(labels.map(countWords));
  if (COMPLETION_NAMES.includes(name)) return words >= 3;
  return !LABEL_NAMES.includes(name) && words >= 4 && labels.some((label) => /[.!?。]$/.test(label));
}

/** The options that this model adds to those given. */
async function optionsFor(data: Dataset, wanted: Wanted): Promise<DataOptions | undefined> {
  const { label, task, labels, shape, prompt, descriptions, classWeights } = wanted.dataOptions ?? {};
  if (data.columns?.image && !shape) {
    const { model_type, num_channels = 3, image_size } = await configOf(wanted) ?? {};
    if (model_type !== "vit" || !image_size) return undefined;
    const fitted = [num_channels, Array.isArray(image_size) ? image_size : [image_size, image_size]].flat();
    return String(fitted) === String(data.shape) ? undefined : { shape: fitted as number[] };
  }
  const classes = label ?? task ?? labels ?? prompt ?? descriptions ?? classWeights ??
    wanted.modelOptions?.head;
  if (classes !== undefined || !hasAnswers(data)) return undefined;
  const config = await configOf(wanted);
  return config && !/bert|vit/.test(String(config.model_type))
    ? { completion: data.columns!.label }
    : undefined;
}

/** The data, the options that it was read with, and the model, which by default is one that reads such inputs. */
export async function readFor(
  wanted: Wanted,
  read: typeof loadData,
): Promise<{ data: Dataset; options?: DataOptions; model: string | ModelSource }> {
  const { data: source = "reviews", dataOptions } = wanted;
  const data = await read(source, dataOptions), model = wanted.model ?? (data.shape ? "mlp" : "minilm");
  const settled = typeof source === "object" && "task" in source;
  const added = settled ? undefined : await optionsFor(data, wanted);
  if (!added) return { data, options: dataOptions, model };
  const options = { ...dataOptions, ...added }, fitted = await read(source, options);
  const notes = added.completion
    ? [`The answers repeat; to choose among them as classes, use ${dataAdvice({ label: added.completion })}`]
    : [];
  return {
    data: { ...fitted, report: { ...fitted.report, notes: [...fitted.report.notes, ...notes] } },
    options,
    model,
  };
}
