import { lookUp, TunebookError, unknownName } from "../base/errors.ts";
import { isObject } from "./files/json.ts";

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
  /** For "random": the model whose tokenizer to use. By default text is read as bytes. */
  tokenizer?: string;
  /** For "mlp": the widths of the hidden layers. By default [128]. */
  hidden?: number[];
}

const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) > 0;

const RULES: Record<keyof ModelOptions, [expected: string, accepts: (value: unknown) => boolean]> = {
  head: [`one of ${HEADS.join(", ")}`, (value) => HEADS.includes(value as HeadName)],
  maxTokens: ["a whole number above 0", isCount],
  pretrained: ["true or false", (value) => typeof value === "boolean"],
  config: ["an object of settings", isObject],
  tokenizer: ["a model's name, folder or hub id", (value) => typeof value === "string" && value !== ""],
  hidden: ["a list of whole numbers above 0", (value) => Array.isArray(value) && value.every(isCount)],
};

/** Refuses an unknown option, a bad value, or an option that this model has no use for. */
export function checkModelOptions(model: string | { name: string }, options: ModelOptions): void {
  const usable = typeof model !== "string" ? [] : model === "mlp" ? ["hidden"] : [
    "head",
    "maxTokens",
    "config",
    model === "random" ? "tokenizer" : "pretrained",
  ];
  for (const [key, value] of Object.entries(options)) {
    const [expected, accepts] = lookUp("model option", key, RULES);
    if (value === undefined) continue;
    if (key === "head" && typeof value === "string" && !accepts(value)) {
      throw unknownName("head", value, HEADS);
    }
    if (!accepts(value)) {
      const shown = typeof value === "number" ? value : JSON.stringify(value);
      throw new TunebookError(`Cannot set the model option "${key}" to ${shown}: expected ${expected}`);
    }
    if (!usable.includes(key)) {
      const name = typeof model === "string" ? model : model.name;
      throw new TunebookError(`The model option "${key}" does not apply to "${name}": leave it out`);
    }
  }
}
