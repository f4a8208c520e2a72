import { TunebookError } from "../base/errors.ts";
import { BOOLEAN, checkOptions, choice, POSITIVE_COUNT, type Rule, rule } from "../base/options.ts";
import { listOf, POSITIVE_WHOLE, RECORD, WORDS } from "../base/schemas.ts";
import { type Pooling, POOLINGS } from "./pooling.ts";

const HEADS = ["descriptions", "linear", "prompt", "transformers"] as const;

/**
 * The ways to get from a network's vectors to an answer.
 *
 * @internal
 */
export type HeadName = typeof HEADS[number];

/** How a model is built and fitted to a task. Plain data: it is saved with a run. */
export interface ModelOptions {
  /** By default the first that works untrained (a saved classifier, `prompt`, `descriptions`), or else `linear`. */
  head?: HeadName;
  /** Longer texts are cut, and counted. By default 256, or the model's limit if that is less. */
  maxTokens?: number;
  /** With false, the weights are drawn from the run's seed, for pretraining. */
  pretrained?: boolean;
  /** Settings that replace those of the model's `config.json`. */
  config?: Record<string, unknown>;
  /** Which tokens the `linear` and `descriptions` heads read. By default as Sentence Transformers' config says, or else "mean". */
  pooling?: Pooling;
  /** With false, images are given to the model as they are, whatever its `preprocessor_config.json` says. */
  preprocess?: boolean;
  /** For "random": the model whose tokenizer to use. By default text is read as bytes. */
  tokenizer?: string;
  /** For "mlp": the widths of the hidden layers. By default [128]. */
  hidden?: number[];
}

const RULES: Record<keyof ModelOptions, Rule> = {
  head: choice(HEADS, "The head"),
  maxTokens: POSITIVE_COUNT,
  pretrained: BOOLEAN,
  config: rule("an object of settings", RECORD),
  pooling: choice(POOLINGS, "The pooling"),
  preprocess: BOOLEAN,
  tokenizer: rule("a model's name, folder or hub id", WORDS),
  hidden: rule("a list of whole numbers above 0", listOf(POSITIVE_WHOLE)),
};

/** Refuses an unknown option, a bad value, or an option that this model has no use for. */
export function checkModelOptions(model: string | { name: string }, options: ModelOptions): void {
  const usable = typeof model !== "string" ? [] : model === "mlp" ? ["hidden"] : [
    "head",
    "maxTokens",
    "config",
    ...model === "random" ? ["tokenizer"] : ["pretrained", "pooling", "preprocess"],
  ];
  checkOptions("model option", options, RULES);
  const [unused] =
    Object.entries(options).find(([key, value]) => value !== undefined && !usable.includes(key)) ?? [];
  if (unused === undefined) return;
  const name = typeof model === "string" ? model : model.name;
  throw new TunebookError(`The model option "${unused}" does not apply to "${name}": leave it out`);
}
