/** Brings @huggingface/tokenizers into line with the Rust library that `transformers` runs. */
import { charsmapNormalizer } from "./charsmap.ts";
import type { Json } from "./json.ts";
import type { AddedToken } from "./tokenizer_recipes.ts";

/** The members of the library's normalizers and pre-tokenizers that are used or replaced here. */
export interface Stage {
  normalizers?: Stage[];
  tokenizers?: Stage[];
  pattern?: RegExp;
  normalize(text: string): string;
  tokenize_chinese_chars(text: string): string;
  pre_tokenize(text: string, options: { section_index: number }): string[];
  pre_tokenize_text(text: string, options: { section_index: number }): string[];
}

/** The members of the library's tokenizer that are used here. Its own declarations do not resolve in Deno. */
export interface Pipeline {
  normalizer: Stage | null;
  pre_tokenizer: Stage | null;
  model: { (words: string[]): string[]; tokens_to_ids: Map<string, number>; bpe(word: string): string[] };
  decode(ids: number[], options: { clean_up_tokenization_spaces: boolean }): string;
  id_to_token(id: number): string | undefined;
}

// JavaScript's \s has U+FEFF and lacks U+0085; Rust's is the White_Space property.
const GPT2_WORDS =
  /'s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\p{White_Space}\p{L}\p{N}]+|\p{White_Space}+(?!\P{White_Space})|\p{White_Space}+/gu;
const IDEOGRAPH =
  /[\u3400-\u4DBF\u4E00-\u9FFF\uF900-\uFAFF\u{20000}-\u{2A6DF}\u{2A700}-\u{2B81F}\u{2B920}-\u{2CEAF}\u{2F800}-\u{2FA1F}]/gu;

export function mendNormalizer(stage: Stage | null, config: Json | null): void {
  if (!stage || !config) return;
  stage.normalizers?.forEach((part, i) => mendNormalizer(part, (config.normalizers as Json[])[i]));
  // The library ignores the table, and takes it for NFKC.
  if (config.type === "Precompiled") {
    stage.normalize = config.precompiled_charsmap
      ? charsmapNormalizer(String(config.precompiled_charsmap))
      : (text) => text;
  }
  if (config.type === "Strip") {
    const isText = (letter: string): boolean => /\P{White_Space}/u.test(letter);
    stage.normalize = (text) => {
      const units = text.split("");
      return text.slice(
        config.strip_left ? Math.max(0, units.findIndex(isText)) : 0,
        config.strip_right || !units.some(isText) ? units.findLastIndex(isText) + 1 : undefined,
      );
    };
  }
  // The library looks at UTF-16 units, and so misses the ideographs beyond U+FFFF.
  if (config.type === "BertNormalizer") {
    stage.tokenize_chinese_chars = (text) => text.replace(IDEOGRAPH, " $& ");
  }
  if (config.type === "Lowercase" || (config.type === "BertNormalizer" && config.lowercase)) {
    // Rust lowers one letter at a time, so a word's last Σ does not become ς.
    const normalize = stage.normalize.bind(stage);
    stage.normalize = (text) => normalize(text.replaceAll("Σ", "σ"));
  }
}

export function mendPreTokenizer(stage: Stage | null, config: Json | null): void {
  if (!stage || !config) return;
  stage.tokenizers?.forEach((part, i) => mendPreTokenizer(part, (config.pretokenizers as Json[])[i]));
  if (config.type === "ByteLevel") stage.pattern = GPT2_WORDS;
  if (config.type === "WhitespaceSplit") {
    stage.pre_tokenize_text = (text) => text.match(/\P{White_Space}+/gu) ?? [];
  }
  // The library knows only the digits 0–9.
  if (config.type === "Digits") {
    stage.pattern = config.individual_digits ? /\P{N}+|\p{N}/gu : /\P{N}+|\p{N}+/gu;
  }
  if (config.type === "Metaspace" && config.split !== false) {
    const [mark, whole] = [String(config.replacement ?? "▁"), stage.pre_tokenize_text.bind(stage)];
    const beforeMark = new RegExp(`(?=${RegExp.escape(mark)})`, "u");
    stage.pre_tokenize_text = (text, options) => whole(text, options)[0].split(beforeMark);
  }
}

/** With no unknown token, Rust drops the symbols it lacks before merging, not after. SmolLM2 lacks some bytes. */
export function mendModel(model: Pipeline["model"], config: Json): void {
  if (config.type !== "BPE" || config.unk_token || config.byte_fallback || config.end_of_word_suffix) return;
  const merge = model.bpe.bind(model);
  model.bpe = (word) => merge([...word].filter((symbol) => model.tokens_to_ids.has(symbol)).join(""));
}

/**
 * Cuts text into the ids of added tokens and the stretches between them. Unlike the library's, this honours
 * `single_word`, and lets the caller tell which stretch begins the text.
 */
export function splitterOf(tokens: readonly AddedToken[]): (text: string) => (string | number)[] {
  const byContent = new Map(tokens.filter(({ content }) => content).map((token) => [token.content, token]));
  const longestFirst = [...byContent.keys()].sort((a, b) => b.length - a.length);
  const pattern = new RegExp(longestFirst.map((content) => RegExp.escape(content)).join("|") || "(?!)", "gu");
  const space = /\p{White_Space}/u;
  return (text) => {
    const pieces: (string | number)[] = [];
    let done = 0;
    for (const { 0: content, index } of text.matchAll(pattern)) {
      const token = byContent.get(content)!;
      let [start, end] = [index, index + content.length];
      if (token.single_word && touchesWord(text, start, end)) continue;
      while (token.lstrip && start > done && space.test(text[start - 1])) start--;
      while (token.rstrip && end < text.length && space.test(text[end])) end++;
      if (start > done) pieces.push(text.slice(done, start));
      pieces.push(token.id);
      done = end;
    }
    if (done < text.length) pieces.push(text.slice(done));
    return pieces;
  };
}

function touchesWord(text: string, start: number, end: number): boolean {
  const neighbours = [
    [...text.slice(Math.max(0, start - 2), start)].at(-1),
    [...text.slice(end, end + 2)][0],
  ];
  return /[\p{Alphabetic}\p{M}\p{Nd}\p{Pc}]/u.test(neighbours.join(""));
}
