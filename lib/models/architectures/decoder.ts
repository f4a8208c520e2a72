import type { Tensor } from "../../gpu/tf.ts";
import { WordHead } from "../heads/words.ts";
import type { Embedding } from "../layers.ts";
import type { Body } from "../network.ts";
import type { Site } from "../site.ts";
import type { Weights } from "../weights.ts";

/** What all decoders have in common: an `lm_head` that predicts words, and a `score` layer that classifies. */
export function decoderEnds(
  weights: Weights,
  { words, closing, tied, cap, output = "lm_head", modelClass = `${weights.naming.family}ForCausalLM` }: {
    words: Embedding;
    closing: Site<Tensor>[];
    tied: boolean;
    cap?: number;
    output?: string;
    modelClass?: string;
  },
): Omit<Body, "maxTokens" | "stem" | "blocks"> {
  const load = async (): Promise<WordHead> =>
    new WordHead(closing, await weights.wordScores(output, words, tied), cap);
  return {
    kind: "decoder",
    width: words.weight.shape[1],
    closing,
    words: tied || weights.has(`${output}.weight`) ? { modelClass, load } : undefined,
    classifier: { name: "score", bias: false },
  };
}
