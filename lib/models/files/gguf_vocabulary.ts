/** A tokenizer as GGUF metadata. */
import type { GgufValue } from "./gguf_writer.ts";
import type { Json } from "./json.ts";
import { chatFormatOf, type TokenizerFiles } from "./tokenizer_files.ts";
import { layoutOf } from "./tokenizer_layout.ts";
import { byteLevel, type Definition, type Splitting, type Vocabulary } from "./tokenizer_recipes.ts";

const [NORMAL, UNKNOWN, CONTROL, USER_DEFINED, UNUSED, BYTE] = [1, 2, 3, 4, 5, 6];

/** llama.cpp does not read the rules for cutting text into words: it knows them by these names. */
const RULES: Record<Splitting, string> = {
  "gpt2": "gpt-2",
  "smollm": "smollm",
  "llama3": "llama-bpe",
  "qwen2": "qwen2",
};

function rulesOf({ pre_tokenizer: words }: Definition): string {
  return JSON.stringify(
    ((words?.pretokenizers ?? [words]) as (Json | null)[]).map((step) =>
      step?.type === "ByteLevel"
        ? [step.use_regex ?? true, step.add_prefix_space ?? false]
        : [step?.type, step?.pattern, step?.behavior, step?.individual_digits]
    ),
  );
}

/** SentencePiece joins the neighbours whose union scores best, so a token scores by the first merge that makes it. */
function scoresOf(tokens: string[], merges: string[]): Float32Array {
  const ranks = new Map(merges.map((merge, rank) => [merge.replace(" ", ""), rank] as const).reverse());
  return Float32Array.from(tokens, (token) => -(ranks.get(token) ?? merges.length));
}

/**
 * The keys that start with `tokenizer.`, for an embedding with this many `rows`, or nothing if llama.cpp has no such
 * tokenizer. `stops` are the tokens that end a text.
 */
export function ggufVocabulary(
  { definition, settings }: TokenizerFiles,
  rows: number,
  stops: unknown[],
): Record<string, GgufValue | undefined> | undefined {
  const { model, added_tokens: added } = definition, spellsBytes = model.byte_fallback === true;
  const pre = (Object.keys(RULES) as Splitting[]).find((kind) =>
    rulesOf(byteLevel({}, [], kind)) === rulesOf(definition)
  );
  if (model.type !== "BPE" || !pre && !spellsBytes) return undefined;
  const ids = new Map([
    ...Object.entries(model.vocab as Vocabulary),
    ...added.map(({ content, id }) => [content, id] as const),
  ]);
  const tokens = Array.from({ length: rows }, (_, id) => `[PAD${id}]`),
    types = new Int32Array(rows).fill(UNUSED);
  const kinds = new Map(added.map(({ id, special }) => [id, special ? CONTROL : USER_DEFINED]));
  for (const [token, id] of ids) {
    if (id >= rows) continue;
    tokens[id] = token;
    const isByte = spellsBytes && /^<0x[0-9A-F]{2}>$/.test(token),
      isUnknown = spellsBytes && token === settings.unk_token;
    types[id] = isByte ? BYTE : isUnknown ? UNKNOWN : kinds.get(id) ?? NORMAL;
  }
  const merges = (model.merges as (string | string[])[]).map((merge) => [merge].flat().join(" "));
  const known = (id: unknown): number | undefined =>
    typeof id === "number" && id >= 0 && id < rows ? id : undefined;
  const marker = (role: string): number | undefined => known(ids.get(settings[`${role}_token`] as string));
  const slots = layoutOf(definition.post_processor).single.map(([content]) => known(content));
  const [eos, eot, eom] = new Set([marker("eos"), ...stops.map(known)].filter((id) => id !== undefined));
  const prefixes = /"Prepend"|"prepend_scheme":"(first|always)"/.test(
    JSON.stringify([definition.normalizer, definition.pre_tokenizer]),
  );
  const keys = {
    ...pre
      ? { model: "gpt2", pre: RULES[pre] }
      : { model: "llama", pre: "default", scores: scoresOf(tokens, merges), add_space_prefix: prefixes },
    tokens,
    token_type: types,
    merges,
    bos_token_id: slots[0] ?? marker("bos"),
    eos_token_id: eos,
    eot_token_id: eot,
    eom_token_id: eom,
    unknown_token_id: marker("unk"),
    padding_token_id: marker("pad"),
    add_bos_token: slots[0] !== undefined,
    add_eos_token: slots.at(-1) !== undefined,
  };
  return {
    ...Object.fromEntries(Object.entries(keys).map(([key, value]) => [`tokenizer.ggml.${key}`, value])),
    "tokenizer.chat_template": chatFormatOf(settings)?.template,
  };
}
