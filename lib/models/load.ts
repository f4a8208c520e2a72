import { TunebookError } from "../base/errors.ts";
import { sum } from "../base/statistics.ts";
import { checkRoom, onCpuIfTooLarge, useBackend } from "../gpu/backend.ts";
import { storedBytes } from "../gpu/formats.ts";
import { tf } from "../gpu/tf.ts";
import { loadNetwork } from "./architectures/catalogue.ts";
import type { Checkpoint } from "./checkpoint.ts";
import { countOf } from "./files/number_formats.ts";
import { openCheckpoint } from "./files/open.ts";
import { fitToTask } from "./heads/choose.ts";
import { Mlp } from "./mlp.ts";
import type { Model, ModelSource, Task } from "./model.ts";
import type { NetworkModel } from "./network_model.ts";
import { checkModelOptions, type ModelOptions } from "./options.ts";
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
  const checkpoint = await openCheckpoint(source), config = { ...checkpoint.config, ...options.config };
  return await onCpuIfTooLarge(() =>
    buildModel({ ...checkpoint, config, firstBlocks }, task, { ...options, seed, onLoaded })
  );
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
  const bytes = sum(
    checkpoint.shapes,
    ([name, shape]) => storedBytes(keptFormat(checkpoint.stored?.(name)) ?? "F32", countOf(shape)),
  );
  // Layers that shrink as they are read may fit where the file would not.
  const whole = !onLoaded && checkpoint.firstBlocks === undefined;
  if (pretrained && whole) {
    checkRoom(
      `the weights of "${checkpoint.name}"`,
      bytes,
      "use a smaller model, or a quantised GGUF file of this one",
    );
  }
  const network = await loadNetwork(checkpoint, pretrained ? undefined : seed, onLoaded);
  try {
    return await fitToTask(network, task, options);
  } catch (error) {
    network.weights.discard();
    throw error;
  }
}

function mlpFor({ name, task, shape, labels }: Task, hidden: readonly number[], seed: number): Mlp {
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
  return new Mlp(widths, seed);
}
