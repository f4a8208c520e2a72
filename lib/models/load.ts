import { TunebookError } from "../base/errors.ts";
import { sum } from "../base/statistics.ts";
import { checkRoom, onCpuIfTooLarge, useBackend } from "../gpu/backend.ts";
import { storedBytes } from "../gpu/formats.ts";
import { tf } from "../gpu/tf.ts";
import { checkNetwork, loadNetwork } from "./architectures/catalogue.ts";
import type { Checkpoint } from "./checkpoint.ts";
import { withOverrides } from "./config.ts";
import { countOf } from "./files/number_formats.ts";
import { openCheckpoint } from "./files/open.ts";
import { fitToTask } from "./heads/choose.ts";
import { Mlp } from "./mlp.ts";
import type { Model, ModelSource, Task } from "./model.ts";
import type { NetworkModel } from "./network_model.ts";
import { checkModelOptions, type ModelOptions } from "./options.ts";
import { poolingConfig } from "./pooling.ts";
import { blankCheckpoint } from "./random.ts";
import { keptFormat, type Weights } from "./weights.ts";

export type { ModelOptions } from "./options.ts";

/** The task of a model that is loaded only to generate. */
const LANGUAGE: Task = { name: "text", task: "language", labels: [] };

/** Loads a model with a head for `task`, by default language modelling. The caller disposes it. */
export function loadModel(
  source: string | ModelSource,
  task: Task = LANGUAGE,
  options: ModelOptions & { seed?: number } = {},
): Promise<Model> {
  return loadWatched(source, task, options);
}

/**
 * {@link loadModel}, with `onLoaded` given each linear layer of a checkpoint as it is read. With
 * `firstBlocks` a network is built only that far, as the client of a split method needs it.
 */
export async function loadWatched(
  source: string | ModelSource,
  task: Task,
  { seed = 0, ...options }: ModelOptions & { seed?: number },
  onLoaded?: Weights["onLoaded"],
  firstBlocks?: number,
): Promise<Model> {
  checkModelOptions(source, options);
  await useBackend();
  if (typeof source !== "string") return await source.load(task, seed);
  if (task.task === "classification" && task.labels.length < 2) {
    throw new TunebookError(`Cannot classify "${task.name}": it needs at least two classes`);
  }
  if (source === "mlp") return mlpFor(task, options.hidden ?? [128], seed);
  if (source === "random") {
    return await buildModel({ ...await blankCheckpoint(task, options), firstBlocks }, task, {
      ...options,
      seed,
      onLoaded,
      pretrained: false,
    });
  }
  return await onCpuIfTooLarge(async () => {
    const checkpoint = await openBase(source, options, !onLoaded && firstBlocks === undefined);
    return await buildModel({ ...checkpoint, firstBlocks }, task, { ...options, seed, onLoaded });
  });
}

function checkWeightsFit(name: string, bytes: number): void {
  checkRoom(`the weights of "${name}"`, bytes, "use a smaller model, or a quantised GGUF file of this one");
}

/**
 * Opens a checkpoint as the options change it. A hub model that could not be loaded is refused before its weights are
 * fetched; their size counts if they are to be held `whole`.
 */
export async function openBase(source: string, options: ModelOptions, whole: boolean): Promise<Checkpoint> {
  const changed = (checkpoint: Checkpoint): Checkpoint => ({
    ...checkpoint,
    ...withOverrides(checkpoint.config, options.config),
    // Not copied, since a file that cannot be read is to fail only where it is used.
    companions: Object.create(checkpoint.companions ?? {}, {
      ...options.pooling && { pooling: { value: poolingConfig(options.pooling) } },
      ...options.preprocess === false && { preprocessor: { value: undefined } },
    }),
  });
  const admit = async (bytes: number, settings?: Checkpoint): Promise<void> => {
    if (settings) await checkNetwork(changed(settings));
    if (whole && options.pretrained !== false) checkWeightsFit(source, bytes);
  };
  const checkpoint = changed(await openCheckpoint(source, { admit }));
  if (options.preprocess && !checkpoint.companions!.preprocessor) {
    throw new TunebookError(
      `"${source}" has no preprocessor_config.json, which "preprocess" asks for: copy it to the model's folder`,
    );
  }
  return checkpoint;
}

/** Builds a model from an open checkpoint, on the backend in use. */
export async function buildModel(
  checkpoint: Checkpoint,
  task: Task,
  options: Pick<ModelOptions, "head" | "maxTokens" | "pretrained"> & {
    seed?: number;
    onLoaded?: Weights["onLoaded"];
  } = {},
): Promise<NetworkModel> {
  const { pretrained = true, seed = 0, onLoaded } = options;
  // A pickle lists a tied weight under each of its names.
  const distinct = new Map(
    [...checkpoint.shapes].map((entry) => [checkpoint.stored?.(entry[0]) ?? entry, entry]),
  );
  const bytes = sum(
    distinct.values(),
    ([name, shape]) => storedBytes(keptFormat(checkpoint.stored?.(name)) ?? "F32", countOf(shape)),
  );
  // Layers that shrink as they are read may fit where the file would not.
  const whole = !onLoaded && checkpoint.firstBlocks === undefined;
  if (pretrained && whole) checkWeightsFit(checkpoint.name, bytes);
  const network = await loadNetwork(checkpoint, pretrained ? undefined : seed, onLoaded);
  try {
    return await fitToTask(network, task, options);
  } catch (error) {
    network.weights.discard();
    throw error;
  }
}

function mlpFor(given: Task, hidden: readonly number[], seed: number): Mlp {
  const { name, task, shape, labels } = given;
  if (!shape || task === "choice" || task === "language") {
    throw new TunebookError(
      `Cannot use "mlp" on "${name}": it reads numbers, so for text use a model such as "minilm"`,
    );
  }
  const widths = [tf.util.sizeFromShape(shape), ...hidden, task === "regression" ? 1 : labels.length];
  checkRoom(
    'the weights of "mlp"',
    4 * widths.slice(1).reduce((sum, width, i) => sum + width * widths[i], 0),
  );
  return new Mlp(widths, seed, given);
}
