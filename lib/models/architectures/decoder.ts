import type { Tensor } from "../../gpu/tf.ts";
import { WordHead } from "../heads/words.ts";
import type { Embedding } from "../layers.ts";
import type { Body } from "../network.ts";
import type { Site } from "../site.ts";
import type { Weights } from "../weights.ts";

/** What all decoders have in common: an `lm_head` that predicts words, and a `score` layer that classifies. */
export function decoderEnds(
  weights: Weights,
  { words, closing, tied, modelClass = `${weights.naming.family}ForCausalLM` }: {
    words: Embedding;
    closing: Site<Tensor>[];
    tied: boolean;
    modelClass?: string;
  },
): Omit<Body, "maxTokens" | "stem" | "blocks"> {
  const load = async (): Promise<WordHead> =>
    new WordHead(closing, await weights.wordScores("lm_head", words, tied));
  return {
    kind: "decoder",
    width: words.weight.shape[1],
    closing,
    words: tied || weights.has("lm_head.weight") ? { modelClass, load } : undefined,
    classifier: { name: "score", bias: false },
  };
}
