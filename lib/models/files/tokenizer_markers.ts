/** The special tokens of a tokenizer, as the classes of `transformers` fill them in. */
import { TunebookError } from "../../base/errors.ts";
import { isRecord } from "../../base/schemas.ts";
import type { Json } from "./json.ts";
import {
  type AddedToken,
  addedToken,
  type Definition,
  markEachText,
  type Vocabulary,
} from "./tokenizer_recipes.ts";

/** What a marker can be for. */
export const ROLES = ["bos", "eos", "unk", "sep", "pad", "cls", "mask"];
const END = "<|endoftext|>";

const BERT = { unk: "[UNK]", sep: "[SEP]", pad: "[PAD]", cls: "[CLS]", mask: "[MASK]" };
const ROBERTA = {
  bos: "<s>",
  eos: "</s>",
  unk: "<unk>",
  sep: "</s>",
  pad: "<pad>",
  cls: "<s>",
  mask: "<mask>",
};

/** The kinds that work as another does. */
const BORROWED = new Map([["opt", "gpt2"], ["qwen3", "qwen2"], ["distilbert", "bert"], ["gemma2", "gemma"], [
  "gemma3text",
  "gemma",
]]);

/** The markers that each tokenizer class of `transformers` assumes when the files name none. */
export const MARKERS: ReadonlyMap<string, Record<string, string>> = new Map<string, Record<string, string>>([
  ["bert", BERT],
  ["debertav2", { ...BERT, bos: "[CLS]", eos: "[SEP]" }],
  ["roberta", ROBERTA],
  ["xlmroberta", ROBERTA],
  ["gemma", { bos: "<bos>", eos: "<eos>", unk: "<unk>", pad: "<pad>", mask: "<mask>" }],
  ["gptneox", { bos: END, eos: END, unk: END, pad: "<|padding|>" }],
  ["gpt2", { bos: END, eos: END, unk: END }],
  ["llama", { bos: "<s>", eos: "</s>", unk: "<unk>" }],
  ["qwen2", { eos: END, unk: END, pad: END }],
]);

/** The class of a tokenizer, in lower case and without "Tokenizer". */
export function familyOf(settings: Json, config: Json): string {
  const named = settings.tokenizer_class ?? config.tokenizer_class ?? config.model_type;
  const family = String(named).replace(/Tokenizer(Fast)?$/, "").toLowerCase().replace(/[-_]/g, "");
  return BORROWED.get(family) ?? family;
}

/** The text of a token that is given as text or as an object. */
export function contentOf(token: unknown): string | undefined {
  const content = isRecord(token) ? token.content : token;
  return typeof content === "string" && content !== "" ? content : undefined;
}

/** Registers every token that the settings add, and returns the markers by role. */
export function addTokens(
  definition: Definition,
  family: string,
  given: Json,
  extra: Json,
): Record<string, AddedToken> {
  const { vocab } = definition.model;
  const ids = new Map<string, number>(
    Array.isArray(vocab) ? vocab.map(([token], id) => [token, id]) : Object.entries(vocab as Vocabulary),
  );
  const added = new Map(definition.added_tokens.map((token) => [token.content, token]));
  for (const { content, id } of added.values()) ids.set(content, id);
  const add = (token: unknown, special: boolean, id?: number): AddedToken | undefined => {
    const content = contentOf(token);
    if (content === undefined) return undefined;
    if (!ids.has(content)) ids.set(content, id ?? ids.size);
    if (!added.has(content)) {
      added.set(content, addedToken(ids.get(content)!, content, special, isRecord(token) ? token : {}));
    }
    return added.get(content);
  };

  for (const [id, token] of Object.entries(given.added_tokens_decoder ?? {})) {
    add(token, isRecord(token) && token.special === true, Number(id));
  }
  const named = [given.additional_special_tokens, given.extra_special_tokens].filter(Array.isArray).flat();
  const special = [...named, ...ROLES.map((role) => given[`${role}_token`])];
  for (const [content, id] of Object.entries(extra)) {
    const listed = special.find((token) => contentOf(token) === content);
    add(listed ?? content, listed !== undefined, Number(id));
  }
  // DeBERTa's own file lacks the mask token, which its class puts after the vocabulary.
  const markers: Record<string, AddedToken> = {}, appends = family === "debertav2";
  for (const role of ROLES) {
    const assumed = MARKERS.get(family)?.[role] ?? "";
    const token = add(
      `${role}_token` in given ? given[`${role}_token`] : (ids.has(assumed) || appends) && assumed,
      true,
    );
    if (token) markers[role] = token;
  }
  for (const token of named) add(token, true);
  definition.added_tokens = [...added.values()].sort((a, b) => a.id - b.id);
  return markers;
}

/** Where the markers go, for a vocabulary that comes without a `tokenizer.json`. */
export function postProcessor(
  folder: string,
  family: string,
  given: Json,
  markers: Record<string, AddedToken>,
): Json {
  const { bos, eos, cls, sep } = markers;
  if (!["bert", "debertav2", "roberta"].includes(family)) {
    return markEachText(given.add_bos_token ? bos : undefined, given.add_eos_token ? eos : undefined);
  }
  if (!cls || !sep) {
    throw new TunebookError(
      `The vocabulary in "${folder}" lacks its start and separator tokens: download it again`,
    );
  }
  const pair = { cls: [cls.content, cls.id], sep: [sep.content, sep.id] };
  return family !== "roberta"
    ? { type: "BertProcessing", ...pair }
    : { type: "RobertaProcessing", ...pair, trim_offsets: true, add_prefix_space: false };
}
