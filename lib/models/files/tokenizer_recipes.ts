/** Builds the parts of a `tokenizer.json` for vocabularies that come without one. */
import type { Json } from "./json.ts";

export type Vocabulary = Record<string, number>;
export type Merge = [string, string];

/** A token that is matched in the text before anything else happens to it. */
export interface AddedToken {
  id: number;
  content: string;
  special: boolean;
  normalized: boolean;
  lstrip: boolean;
  rstrip: boolean;
  single_word: boolean;
}

/** A `tokenizer.json`. */
export interface Definition extends Json {
  added_tokens: AddedToken[];
  model: Json;
  normalizer: Json | null;
  pre_tokenizer: Json | null;
  post_processor: Json | null;
  decoder: Json | null;
}

/** How a byte-level vocabulary cuts text into words before merging. */
export type Splitting = "gpt2" | "smollm" | "llama3" | "qwen2";

export function addedToken(id: number, content: string, special: boolean, flags: Json = {}): AddedToken {
  return {
    id,
    content,
    special,
    normalized: Boolean(flags.normalized ?? !special),
    lstrip: Boolean(flags.lstrip),
    rstrip: Boolean(flags.rstrip),
    single_word: Boolean(flags.single_word),
  };
}

/** A definition with these parts and no others. */
export function definition(parts: Partial<Definition> & { model: Json }): Definition {
  const blank = { normalizer: null, pre_tokenizer: null, post_processor: null, decoder: null };
  return { version: "1.0", added_tokens: [], ...blank, ...parts };
}

export function bertNormalizer(settings: Json): Json {
  return {
    type: "BertNormalizer",
    clean_text: true,
    handle_chinese_chars: settings.tokenize_chinese_chars ?? true,
    strip_accents: settings.strip_accents ?? null,
    lowercase: settings.do_lower_case ?? true,
  };
}

export function wordPiece(vocab: Vocabulary, unknown: string, settings: Json): Definition {
  return definition({
    normalizer: bertNormalizer(settings),
    pre_tokenizer: { type: "BertPreTokenizer" },
    decoder: { type: "WordPiece", prefix: "##", cleanup: true },
    model: {
      type: "WordPiece",
      vocab,
      unk_token: unknown,
      continuing_subword_prefix: "##",
      max_input_chars_per_word: 100,
    },
  });
}

export function byteLevel(vocab: Vocabulary, merges: Merge[], splitting: Splitting): Definition {
  const bytes = (use_regex: boolean): Json => ({
    type: "ByteLevel",
    add_prefix_space: false,
    trim_offsets: true,
    use_regex,
  });
  const digits = splitting === "llama3" ? "{1,3}" : "";
  const words = String.raw`(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}${digits}` +
    String.raw`| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+`;
  const pretokenizers = splitting === "smollm"
    ? [{ type: "Digits", individual_digits: true }, bytes(true)]
    : [{ type: "Split", pattern: { Regex: words }, behavior: "Isolated", invert: false }, bytes(false)];
  return definition({
    normalizer: splitting === "qwen2" ? { type: "NFC" } : null,
    pre_tokenizer: splitting === "gpt2" ? bytes(true) : { type: "Sequence", pretokenizers },
    decoder: bytes(true),
    model: { type: "BPE", vocab, merges, ignore_merges: splitting === "llama3" },
  });
}

/** SentencePiece's treatment of spaces: each becomes "▁", and `prepend` says where one more is put. */
export function metaspace(prepend: "always" | "first" | "never"): Partial<Definition> {
  const decoders = [
    { type: "Replace", pattern: { String: "▁" }, content: " " },
    { type: "ByteFallback" },
    { type: "Fuse" },
    ...prepend === "never" ? [] : [{ type: "Strip", content: " ", start: 1, stop: 0 }],
  ];
  return {
    normalizer: null,
    pre_tokenizer: { type: "Metaspace", replacement: "▁", prepend_scheme: prepend, split: false },
    decoder: { type: "Sequence", decoders },
  };
}

export function sentencePiece(vocab: Vocabulary, merges: Merge[], prefixSpace: boolean): Definition {
  return definition({
    ...metaspace(prefixSpace ? "first" : "never"),
    model: { type: "BPE", vocab, merges, byte_fallback: true, fuse_unk: true },
  });
}

/** A post-processor that puts markers around each text of a pair, as decoders do. */
export function markEachText(begin?: AddedToken, end?: AddedToken): Json {
  const marker = (token: AddedToken | undefined, type_id: number): Json[] =>
    token ? [{ SpecialToken: { id: token.content, type_id } }] : [];
  const text = (id: string, type_id: number): Json[] => [
    ...marker(begin, type_id),
    { Sequence: { id, type_id } },
    ...marker(end, type_id),
  ];
  const used = [begin, end].filter((token) => token !== undefined);
  return {
    type: "TemplateProcessing",
    single: text("A", 0),
    pair: [...text("A", 0), ...text("B", 1)],
    special_tokens: Object.fromEntries(
      used.map(({ id, content }) => [content, { id: content, ids: [id], tokens: [content] }]),
    ),
  };
}
