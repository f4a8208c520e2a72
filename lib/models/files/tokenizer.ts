import { Tokenizer as Library } from "@huggingface/tokenizers";
import { TunebookError } from "../../base/errors.ts";
import type { Encoding, Tokenizer } from "../checkpoint.ts";
import { chatFormatOf, hasSegments, type TokenizerFiles } from "./tokenizer_files.ts";
import { layoutOf, share } from "./tokenizer_layout.ts";
import { mendModel, mendNormalizer, mendPreTokenizer, type Pipeline, splitterOf } from "./tokenizer_mends.ts";
import type { Definition } from "./tokenizer_recipes.ts";
import { unigramCutter } from "./unigram.ts";

/** Builds the tokenizer of the model called `name`. Padding and truncation stored in its files do not apply. */
export function createTokenizer(name: string, files: TokenizerFiles): Tokenizer {
  try {
    return build(files);
  } catch (error) {
    throw new TunebookError(
      `Cannot use the tokenizer of "${name}" (${(error as Error).message}): ` +
        "download its files again, or use a model with a WordPiece, BPE or Unigram tokenizer",
      { cause: error },
    );
  }
}

function build({ definition, settings }: TokenizerFiles): Tokenizer {
  if (!["WordPiece", "BPE", "Unigram"].includes(definition.model.type as string)) {
    throw new Error(`unsupported model ${JSON.stringify(definition.model.type)}`);
  }
  const library = new Library(
    { ...definition, model: lookUpOnly(definition.model), post_processor: null },
    {},
  ) as unknown as Pipeline;
  mendNormalizer(library.normalizer, definition.normalizer);
  mendPreTokenizer(library.pre_tokenizer, definition.pre_tokenizer);
  mendModel(library.model, definition.model);
  const idsOf = reader(library, definition);
  const layout = layoutOf(definition.post_processor);
  const segments = hasSegments(definition);
  const marker = (role: string): number | undefined =>
    library.model.tokens_to_ids.get(settings[`${role}_token`] as string);
  const cut = (ids: number[], count: number): number[] =>
    settings.truncation_side === "left" ? ids.slice(ids.length - count) : ids.slice(0, count);

  return {
    special: {
      mask: marker("mask"),
      begin: marker("cls") ?? marker("bos"),
      end: marker("sep") ?? marker("eos"),
      pad: marker("pad"),
    },
    chat: chatFormatOf(settings),
    encode(text, { pair, special = true, maxTokens = Infinity } = {}): Encoding {
      // An empty second text counts as none, as in `transformers`.
      const slots = (pair ? layout.pair : layout.single).filter(([content]) =>
        special || typeof content === "string"
      );
      const markers = slots.filter(([content]) => typeof content === "number").length;
      if (!(maxTokens >= markers)) {
        throw new TunebookError(
          `Cannot fit the model's ${markers} markers into ${maxTokens} tokens: allow more`,
        );
      }
      const [first, second] = [idsOf(text), idsOf(pair ?? "")];
      const [a, b] = share(first.length, second.length, Math.floor(maxTokens) - markers);
      const texts = { A: cut(first, a), B: cut(second, b) };
      const parts = slots.map(([content]) => typeof content === "number" ? [content] : texts[content]);
      return {
        ids: parts.flat(),
        types: parts.flatMap((part, i) => part.map(() => segments ? slots[i][1] : 0)),
        truncated: a < first.length || b < second.length,
      };
    },
    decode(ids): string {
      // An embedding may have spare rows beyond the vocabulary, which stand for no text.
      const known = Array.from(ids).filter((id) => library.id_to_token(id) !== undefined);
      const tidy = definition.model.type !== "BPE" && settings.clean_up_tokenization_spaces === true;
      return known.length === 0 ? "" : library.decode(known, { clean_up_tokenization_spaces: tidy });
    },
  };
}

/** The library's Unigram builds a trie of every character of the vocabulary, and is needed only to look tokens up. */
function lookUpOnly(model: Definition["model"]): Definition["model"] {
  if (model.type !== "Unigram") return model;
  const tokens = (model.vocab as [string, number][]).map(([token], id) => [token, id]);
  return {
    type: "WordPiece",
    vocab: Object.fromEntries(tokens),
    unk_token: tokens[model.unk_id as number]?.[0],
  };
}

/** Text to ids, without markers: added tokens, normalising, normalised added tokens, words, then the model. */
function reader(
  { normalizer, pre_tokenizer, model }: Pipeline,
  definition: Definition,
): (text: string) => number[] {
  const normalize = (text: string): string => normalizer?.normalize(text) ?? text;
  const added = definition.added_tokens;
  const splitRaw = splitterOf(added.filter((token) => !token.normalized));
  const splitNormalized = splitterOf(
    added.filter((token) => token.normalized).map((token) => ({
      ...token,
      content: normalize(token.content),
    })),
  );
  const { unk_token: unknown } = definition.model;
  if (typeof unknown === "string" && hasSegments(definition) && !model.tokens_to_ids.has(unknown)) {
    throw new Error(`its vocabulary lacks ${JSON.stringify(unknown)}`);
  }
  const cut = definition.model.type === "Unigram" && unigramCutter(definition.model, model.tokens_to_ids);
  return (text) =>
    splitRaw(text.toWellFormed())
      .flatMap((piece) => typeof piece === "number" ? piece : splitNormalized(normalize(piece)))
      .flatMap((piece, section_index) => {
        if (typeof piece === "number") return piece;
        const words = pre_tokenizer?.pre_tokenize(piece, { section_index }) ?? [piece];
        return cut
          ? words.flatMap(cut)
          : model(words).flatMap((token) => model.tokens_to_ids.get(token) ?? []);
      });
}
