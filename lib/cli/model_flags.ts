/** The flags that say how a model is built. */
import type { ModelOptions } from "../models/load.ts";
import type { Arguments } from "./command.ts";
import { commaList, defined, numeric, pairs } from "./data_flags.ts";

export const MODEL_FLAGS = {
  head: { type: "string", value: "KIND", help: "linear, descriptions, prompt or transformers" },
  "max-tokens": { type: "whole", min: 1, help: "Longer texts are cut, and counted (256)" },
  "from-scratch": { type: "boolean", help: "Draw the weights from the seed, for pretraining" },
  "model-config": { type: "list", value: "KEY=VALUE", help: "Replaces a setting of the model's config.json" },
  tokenizer: { type: "string", value: "M", help: "For the model random: whose tokenizer to use (bytes)" },
  hidden: { type: "string", value: "N[,N…]", help: "For the model mlp: the hidden widths (128)" },
} as const;

function jsonOrText(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

export function modelOptions(flags: Arguments<typeof MODEL_FLAGS>["flags"]): ModelOptions {
  const config = Object.entries(pairs("model-config", flags["model-config"]));
  return defined({
    head: flags.head as ModelOptions["head"],
    maxTokens: flags["max-tokens"],
    pretrained: flags["from-scratch"] ? false : undefined,
    config: config.length > 0
      ? Object.fromEntries(config.map(([key, text]) => [key, jsonOrText(text)]))
      : undefined,
    tokenizer: flags.tokenizer,
    hidden: flags.hidden === undefined ? undefined : commaList(flags.hidden).map(numeric),
  });
}
