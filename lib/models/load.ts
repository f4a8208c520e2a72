import { lookUp, TunebookError } from "../base/errors.ts";
import { checkRoom, useBackend } from "../gpu/backend.ts";
import { tf } from "../gpu/tf.ts";
import { bert } from "./architectures/bert.ts";
import { openCheckpoint } from "./files/open.ts";
import { descriptionHead, linearHead, TextClassifier } from "./heads/classifier.ts";
import type { Model, ModelSource, Task } from "./model.ts";
import { Weights } from "./weights.ts";

/** How a pretrained model is fitted to a task. Plain data: it is saved with a run. */
export interface ModelOptions {
  /** By default `descriptions` when the data has them, and otherwise `linear`. */
  head?: "descriptions" | "linear";
  /** Longer texts are cut, and counted. By default 256, or the model's limit if that is less. */
  maxTokens?: number;
}

/** Loads a model with a head for `task`. The caller disposes it. */
export async function loadModel(
  source: string | ModelSource,
  task: Task,
  options: ModelOptions & { seed?: number } = {},
): Promise<Model> {
  await useBackend();
  if (typeof source !== "string") return await source.load(task, options.seed ?? 0);
  const checkpoint = await openCheckpoint(source);
  const values = [...checkpoint.shapes.values()].reduce(
    (sum, shape) => sum + tf.util.sizeFromShape([...shape]),
    0,
  );
  checkRoom(`the weights of "${source}"`, 4 * values);

  const weights = new Weights(checkpoint);
  try {
    const network = await lookUp("architecture", String(checkpoint.config.model_type), { bert })(weights);
    const head = lookUp("head", options.head ?? (task.descriptions ? "descriptions" : "linear"), {
      linear: () => linearHead(network, task.labels.length),
      descriptions: () => {
        if (task.descriptions) return descriptionHead(network, task.descriptions);
        throw new TunebookError(
          `Cannot use the descriptions head: "${task.name}" has no description of its classes`,
        );
      },
    })();
    return new TextClassifier(source, network, head, Math.min(options.maxTokens ?? 256, network.maxTokens));
  } catch (error) {
    weights.discard();
    throw error;
  }
}
