/** Fits a network to a task: picks a head, or says why there is none. */
import { TunebookError } from "../../base/errors.ts";
import { tf } from "../../gpu/tf.ts";
import type { Task } from "../model.ts";
import type { Network } from "../network.ts";
import type { NetworkModel } from "../network_model.ts";
import type { HeadName, ModelOptions } from "../options.ts";
import { ImageStem } from "../stems.ts";
import { ImageClassifier, PairChooser, TextClassifier } from "./classifier.ts";
import { AnswerChooser, languageModel } from "./language.ts";
import { descriptionHead, linearHead, savedClassRows, transformersHead } from "./pooled.ts";
import { PromptClassifier, promptFault } from "./prompted.ts";
import { Tagger } from "./tagger.ts";
import { Targets } from "./targets.ts";

/** Why the network cannot read the task's inputs, if it cannot. */
function inputFault({ stem, weights }: Network, { shape }: Task): string | undefined {
  if (!(stem instanceof ImageStem)) return shape && 'it reads text, so for numbers use "mlp" or a ViT';
  if (!shape) return 'it reads images, so for text use a model such as "minilm"';
  if (stem.accept(weights.checkpoint, shape)) return undefined;
  if (String(shape.length === 2 ? [1, ...shape] : shape) === String(stem.image)) return undefined;
  return `it takes images of [${stem.image}], so resize these from [${shape}]`;
}

/** Why a head does not suit the network and the task, if it does not. */
function headFault(head: HeadName, network: Network, task: Task): string | undefined {
  const { kind, words } = network;
  if (task.task === "language") {
    if (kind !== "decoder") return 'language modelling needs a decoder, such as "smollm2"';
    if (head !== "prompt") return `language modelling has no use for the ${head} head, so leave "head" out`;
  }
  if (task.task === "tokens" && ["opt", "gemma3_text"].includes(network.architecture)) {
    return 'its architecture has no classifier of tokens, so use a model such as "minilm"';
  }
  if (head === "linear" || head === "transformers") return undefined;
  if (kind === "vision" || ["regression", "multilabel", "tokens"].includes(task.task)) {
    return `the ${head} head cannot do this task, so use "linear"`;
  }
  if (head === "descriptions") {
    return task.descriptions
      ? undefined
      : "the data has no description of its classes, so give dataOptions.descriptions";
  }
  if (!words) return "its checkpoint has no head that predicts words, so use another head or model";
  if (task.task === "classification") {
    return task.prompt
      ? promptFault(network, task.prompt)
      : "the data has no prompt, so give dataOptions.prompt";
  }
  return kind === "decoder"
    ? undefined
    : 'only a decoder scores choices by their words, so use the "linear" head';
}

/** The first head that is sensible before any training, which forward-only methods need, or else a new one. */
function usualHead(network: Network, task: Task): HeadName {
  if (task.task === "language") return "prompt";
  if (task.task !== "choice" && savedClassRows(network, task.labels)) return "transformers";
  const ready: HeadName[] = network.kind === "decoder" ? ["prompt"] : ["prompt", "descriptions"];
  return (network.weights.random ? undefined : ready.find((head) => !headFault(head, network, task))) ??
    "linear";
}

/** Puts a head on `network`, which the model then owns. */
export async function fitToTask(
  network: Network,
  task: Task,
  options: ModelOptions & { seed?: number } = {},
): Promise<NetworkModel> {
  const { name } = network.weights.checkpoint, head = options.head ?? usualHead(network, task);
  const fault = inputFault(network, task) ?? headFault(head, network, task);
  if (fault) throw new TunebookError(`Cannot use "${name}" on "${task.name}": ${fault}`);
  const maxTokens = Math.min(options.maxTokens ?? 256, network.maxTokens);

  if (head === "prompt") {
    const words = await network.words!.load();
    if (task.task === "choice") return new AnswerChooser(name, network, words, maxTokens);
    if (task.task === "language") return await languageModel(name, network, words, maxTokens, task);
    const model = new PromptClassifier(name, network, words, maxTokens, task.prompt!);
    model.targets = new Targets(task);
    return model;
  }
  const labels = task.task === "choice" || task.task === "regression" ? [] : task.labels;
  const newLinear = head === "linear" && network.kind === "encoder" && task.task !== "tokens";
  const pooled = head === "descriptions"
    ? descriptionHead(network, task.descriptions!)
    : newLinear
    ? linearHead(network, labels.length || 1)
    : await transformersHead(network, labels, options.seed ?? 0, task.task);
  const Kind = network.kind === "vision"
    ? ImageClassifier
    : task.task === "choice"
    ? PairChooser
    : task.task === "tokens"
    ? Tagger
    : TextClassifier;
  const model = new Kind(name, network, pooled, maxTokens), { weight, bias } = pooled.classifier;
  model.targets = new Targets(task, pooled.classifier);
  // A checkpoint's own regression head answers in the targets' unit.
  if (task.scale && !newLinear && savedClassRows(network, [])) {
    for (const parameter of bias ? [weight, bias] : [weight]) {
      const [factor, shift] = model.targets.fromUnits(parameter);
      parameter.assign(tf.tidy(() => tf.add(tf.mul(parameter.tensor, factor), shift)));
    }
  }
  return model;
}
