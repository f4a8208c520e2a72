import type { Activation } from "../../gpu/ops/activation.ts";
import { WordHead, WordTransform } from "../heads/words.ts";
import type { Embedding, Norm } from "../layers.ts";
import type { Body } from "../network.ts";
import type { NormKind, Weights } from "../weights.ts";

/** The head with which an encoder predicts a masked word: a dense layer, a norm, and the word scores. */
export interface MaskedHead {
  names: Record<"dense" | "norm" | "output", string> & {
    /** Where the bias of the scores lies, if that is not in their own layer. */
    bias?: string;
  };
  words: Embedding;
  tied: boolean;
  norm: NormKind;
  activation: Activation;
  closing?: Norm[];
  denseBias?: boolean;
  outputBias?: boolean;
}

/** The head, if the checkpoint has it. */
export function maskedWords(weights: Weights, head: MaskedHead): Body["words"] {
  const { names, words, tied, closing = [], outputBias = true } = head,
    [vocabulary, width] = words.weight.shape;
  const load = async (): Promise<WordHead> => {
    const transform = new WordTransform(
      await weights.linear(names.dense, width, width, undefined, { inHead: true, bias: head.denseBias }),
      head.activation,
      await weights.norm(names.norm, width, head.norm, { inHead: true }),
    );
    // Untying the weight unties the bias too, and the layer's own is then the one in use.
    const own = `${names.output}.bias`, { bias: apart = own } = names;
    const name = weights.has(own) && (!tied || !weights.has(apart)) ? own : apart;
    const bias = outputBias
      ? await weights.parameter(name, [vocabulary], { inHead: true, constant: 0 })
      : undefined;
    return new WordHead([...closing, transform], await weights.wordScores(names.output, words, tied, bias));
  };
  return weights.has(`${names.dense}.weight`)
    ? { modelClass: `${weights.naming.family}ForMaskedLM`, load }
    : undefined;
}
