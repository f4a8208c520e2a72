import { join } from "node:path";
import { TunebookError } from "../../base/errors.ts";
import { isRecord } from "../../base/schemas.ts";
import type { ChatFormat } from "../checkpoint.ts";
import { stat, writeAtomically } from "./disk.ts";
import { type Json, readJson, readText } from "./json.ts";
import { layoutOf } from "./tokenizer_layout.ts";
import { addTokens, contentOf, familyOf, MARKERS, postProcessor, ROLES } from "./tokenizer_markers.ts";
import {
  bertNormalizer,
  byteLevel,
  type Definition,
  type Merge,
  metaspace,
  type Vocabulary,
  wordPiece,
} from "./tokenizer_recipes.ts";
import { readSentencePiece, unigramSteps } from "./unigram.ts";

/** A whole tokenizer: a `tokenizer.json` that needs no class to complete it, and its `tokenizer_config.json`. */
export interface TokenizerFiles {
  definition: Definition;
  /** Markers, such as `pad_token`, are plain strings here. */
  settings: Json;
}

/** The files that are read beside a `tokenizer.json` or, without one, beside a vocabulary. */
export const SETTINGS_FILES = [
  "tokenizer_config.json",
  "special_tokens_map.json",
  "added_tokens.json",
  "chat_template.jinja",
];
export const VOCABULARY_FILES = ["vocab.txt", "vocab.json", "merges.txt", "spm.model"];

const KEPT = [
  "chat_template",
  "model_max_length",
  "padding_side",
  "truncation_side",
  "clean_up_tokenization_spaces",
];
/** Reads a folder's tokenizer, from `tokenizer.json`, `vocab.txt`, `spm.model`, or `vocab.json` with `merges.txt`. */
export async function readTokenizerFiles(folder: string, config: Json): Promise<TokenizerFiles> {
  const has = async (file: string): Promise<boolean> => await stat(join(folder, file)) !== undefined;
  const optional = async (file: string): Promise<Json> => await has(file) ? readJson(join(folder, file)) : {};
  const given = await optional("tokenizer_config.json");
  if (!given.added_tokens_decoder) Object.assign(given, await optional("special_tokens_map.json"));
  if (await has("chat_template.jinja")) {
    given.chat_template = await readText(join(folder, "chat_template.jinja"));
  }
  const family = familyOf(given, config);

  const complete = await has("tokenizer.json");
  let definition: Definition;
  if (complete) definition = await readDefinition(join(folder, "tokenizer.json"));
  else if (await has("vocab.txt")) {
    const tokens = (await readText(join(folder, "vocab.txt"))).replace(/\r?\n$/, "").split(/\r?\n/);
    const vocab = Object.fromEntries(tokens.map((token, id) => [token, id]));
    definition = wordPiece(vocab, contentOf(given.unk_token) ?? "[UNK]", given);
  } else if (await has("vocab.json")) {
    const vocab = await readJson(join(folder, "vocab.json")) as Vocabulary;
    const merges = await readMerges(join(folder, "merges.txt"));
    definition = byteLevel(vocab, merges, family === "qwen2" ? "qwen2" : "gpt2");
  } else if (family === "debertav2" && await has("spm.model")) {
    definition = await readSentencePiece(join(folder, "spm.model"));
  } else {
    throw new TunebookError(
      await has("tokenizer.model")
        ? `"${folder}" has only tokenizer.model: load it with AutoTokenizer and call save_pretrained(folder)`
        : `"${folder}" has no tokenizer: add tokenizer.json, or vocab.txt, or vocab.json with merges.txt`,
    );
  }
  if (!complete && !MARKERS.has(family)) {
    throw new TunebookError(
      `"${folder}" needs a tokenizer.json, as its kind of tokenizer (${
        JSON.stringify(family)
      }) is not known: ` +
        "load it with AutoTokenizer and call save_pretrained(folder)",
    );
  }

  applySettings(definition, family, given);
  const markers = addTokens(definition, family, given, await optional("added_tokens.json"));
  if (!complete) definition.post_processor = postProcessor(folder, family, given, markers);
  const settings = Object.fromEntries([
    ...KEPT.map((key) => [key, given[key]]),
    ...Object.entries(markers).map(([role, token]) => [`${role}_token`, token.content]),
  ]);
  return { definition, settings };
}

async function readDefinition(path: string): Promise<Definition> {
  const file = await readJson(path);
  const added = file.added_tokens ?? [];
  const valid = (token: unknown): boolean =>
    isRecord(token) && Number.isInteger(token.id) && typeof token.content === "string";
  if (!isRecord(file.model) || !file.model.vocab || !Array.isArray(added) || !added.every(valid)) {
    throw new TunebookError(`"${path}" has no valid "model" and "added_tokens": download it again`);
  }
  // Early files leave the type out.
  file.model.type ??= file.model.merges ? "BPE" : Array.isArray(file.model.vocab) ? "Unigram" : "WordPiece";
  const blank = { normalizer: null, pre_tokenizer: null, post_processor: null, decoder: null };
  return { ...blank, ...file, model: file.model, added_tokens: added, padding: null, truncation: null };
}

async function readMerges(path: string): Promise<Merge[]> {
  return (await readText(path)).split(/\r?\n/).flatMap((line, index) => {
    if (line === "" || (index === 0 && line.startsWith("#version"))) return [];
    const parts = line.split(" ");
    if (parts.length === 2) return [parts as Merge];
    throw new TunebookError(
      `Line ${index + 1} of "${path}" is not two tokens and a space: download it again`,
    );
  });
}

/** The options with which a tokenizer class overrules `tokenizer.json`. */
function applySettings(definition: Definition, family: string, given: Json): void {
  const { normalizer, pre_tokenizer: words, model } = definition;
  if (family === "bert" && normalizer?.type === "BertNormalizer" && "do_lower_case" in given) {
    definition.normalizer = bertNormalizer(given);
  }
  if (words?.type === "ByteLevel" && MARKERS.has(family) && typeof given.add_prefix_space === "boolean") {
    words.add_prefix_space = given.add_prefix_space;
  }
  if ((family === "debertav2" || family === "xlmroberta") && model.type === "Unigram") {
    Object.assign(definition, unigramSteps(family, definition, given));
  }
  if (family === "llama" && model.byte_fallback) {
    const prepend = given.add_prefix_space === false ? "never" : given.legacy ? "always" : "first";
    Object.assign(definition, metaspace(prepend));
  }
}

/** The chat template among a tokenizer's settings. Of several named ones it is "default", as in `transformers`. */
export function chatFormatOf(settings: Json): ChatFormat | undefined {
  const given = settings.chat_template;
  const template = Array.isArray(given) ? given.find((one) => one?.name === "default")?.template : given;
  if (typeof template !== "string" || !template.trim()) return undefined;
  const named = ROLES.map((role) => [`${role}_token`, settings[`${role}_token`]]);
  return { template, tokens: Object.fromEntries(named.filter(([, token]) => typeof token === "string")) };
}

/** Only BERT's and DeBERTa's kinds tell the texts of a pair apart by segment. */
export function hasSegments({ model, post_processor: processor }: Definition): boolean {
  return model.type === "WordPiece" ||
    model.type === "Unigram" && layoutOf(processor).pair.some(([, segment]) => segment > 0);
}

/** Writes two files that `AutoTokenizer` loads. The generic class makes it take the definition as it stands. */
export async function saveTokenizerFiles(
  folder: string,
  { definition, settings }: TokenizerFiles,
): Promise<void> {
  const write = (file: string, text: string): Promise<void> =>
    writeAtomically(join(folder, file), [new TextEncoder().encode(`${text}\n`)]);
  const inputs = ["input_ids", ...hasSegments(definition) ? ["token_type_ids"] : [], "attention_mask"];
  await Deno.mkdir(folder, { recursive: true });
  await write("tokenizer.json", JSON.stringify(definition));
  await write(
    "tokenizer_config.json",
    JSON.stringify(
      { ...settings, tokenizer_class: "PreTrainedTokenizerFast", model_input_names: inputs },
      null,
      2,
    ),
  );
}
