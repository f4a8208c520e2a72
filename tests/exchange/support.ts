import { cpSync, mkdirSync } from "node:fs";
import { join } from "node:path";

const WORDS =
  "[UNK] [PAD] [SEP] [CLS] [MASK] the film meal phone was great lovely superb fine awful boring poor it ."
    .split(" ");

/** Copies a tiny model that `transformers` made to `folder`, and gives it a tokenizer of a few words. */
export function tinyBase(name: string, folder: string) {
  mkdirSync(folder, { recursive: true });
  for (const file of ["config.json", "model.safetensors"]) {
    cpSync(join(import.meta.dirname!, "..", "models", "fixtures", name, file), join(folder, file));
  }
  const write = (file: string, value: object) =>
    Deno.writeTextFileSync(join(folder, file), JSON.stringify(value));
  const flags = { single_word: false, lstrip: false, rstrip: false, normalized: false, special: true };
  write("tokenizer.json", {
    version: "1.0",
    added_tokens: WORDS.slice(0, 5).map((content, id) => ({ id, content, ...flags })),
    normalizer: { type: "Lowercase" },
    pre_tokenizer: { type: "BertPreTokenizer" },
    post_processor: { type: "BertProcessing", sep: ["[SEP]", 2], cls: ["[CLS]", 3] },
    decoder: { type: "WordPiece", prefix: "##", cleanup: true },
    model: {
      type: "WordPiece",
      unk_token: "[UNK]",
      continuing_subword_prefix: "##",
      max_input_chars_per_word: 100,
      vocab: Object.fromEntries([...WORDS, ..."abcde"].map((word, id) => [word, id])),
    },
  });
  write("tokenizer_config.json", {
    tokenizer_class: "PreTrainedTokenizerFast",
    ...{
      unk_token: "[UNK]",
      pad_token: "[PAD]",
      sep_token: "[SEP]",
      cls_token: "[CLS]",
      mask_token: "[MASK]",
    },
  });
  return folder;
}
