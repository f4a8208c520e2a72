import { Tokenizer as Library } from "@huggingface/tokenizers";
import type { Encoding, Tokenizer } from "../checkpoint.ts";
import type { TokenizerFiles } from "./tokenizer-files.ts";

export function createTokenizer(_name: string, { definition }: TokenizerFiles): Tokenizer {
  const library = new Library(definition, {});
  const id = (token: string): number | undefined => library.token_to_id(token);
  return {
    special: { mask: id("[MASK]"), begin: id("[CLS]"), end: id("[SEP]"), pad: id("[PAD]") },
    encode(text, { pair, special = true, maxTokens = Infinity } = {}): Encoding {
      const [first, second] = [library.tokenize(text), pair ? library.tokenize(pair) : null];
      const join = (): { tokens: string[]; token_type_ids?: number[] } =>
        library.post_processor!.post_process(first, second, special);
      const excess = join().tokens.length - maxTokens;
      for (let i = 0; i < excess; i++) (second && second.length > first.length ? second : first).pop();
      const { tokens, token_type_ids } = join();
      return {
        ids: tokens.map((t) => id(t)!),
        types: token_type_ids ?? tokens.map(() => 0),
        truncated: excess > 0,
      };
    },
    decode: (ids) => ids.length ? library.decode([...ids]) : "",
  };
}
