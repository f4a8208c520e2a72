/** Token ditching (§3.2.2): a forward pass over all tokens that records the chosen ones alone. */
import { capabilities } from "../../gpu/capabilities.ts";
import { withGradient } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Block } from "../../models/blocks.ts";
import type { AnswerBatch } from "../../models/heads/language.ts";
import { WordHead, type WordQuery } from "../../models/heads/words.ts";
import type { Tokens } from "../../models/network.ts";
import type { TokenBatch } from "../../models/network_model.ts";
import { rowSequences, type Selection } from "../../models/rows.ts";
import { Pass, type PassOptions, type Site } from "../../models/site.ts";
import { TextStem } from "../../models/stems.ts";
import type { DitchOptions } from "./options.ts";
import { Split } from "./split.ts";
import { runStreams } from "./streams.ts";

function tokensIn({ ids, types }: Tokens, { indices, rows }: Selection): Tokens {
  return { ids: indices.map((row) => ids[row]), types: indices.map((row) => types[row]), rows };
}

/** Each predicted word's loss. Logits are saved for S alone; those of U come and go in chunks of the vocabulary. */
function wordLosses(head: WordHead, pass: Pass, query: WordQuery, split: Split, rescale: boolean): Tensor {
  const losses = split.rowwise((stream) => {
    const hidden = stream === split.chosen ? split.chosenOf(query.hidden) : split.ditchedOf(query.hidden);
    const targets = stream.indices.map((row) => query.targets![row]);
    return pass.run(head, { hidden, targets }, stream.rows);
  });
  if (!rescale) return losses;
  // The value stays the loss of the whole text, and the gradient becomes that of the mean over S.
  const count = ({ offsets }: Selection["rows"], s: number): number => offsets[s + 1] - offsets[s];
  const gains = Float32Array.from(
    rowSequences(split.rows),
    (s) => count(split.rows, s) / Math.max(1, count(split.chosen.rows, s)),
  );
  return withGradient({ losses }, () => losses.clone(), () => ({
    backward: (dy) => ({ losses: tf.mul(dy, tf.tensor(gains, dy.shape)) }),
  }));
}

/** The hook that makes a recording pass over `batch` save, and differentiate, only the chosen rows of `split`. */
export function ditching(batch: TokenBatch, split: Split, options: DitchOptions): PassOptions {
  if (split.ditched.indices.length === 0) return {};
  capabilities().foresee?.([split.chosen, split.ditched].flatMap((stream) => {
    const { ids, types, rows } = tokensIn(batch.tokens, stream);
    return [stream.indices, ids, types, rows.positions, rows.offsets];
  }));
  const hook: PassOptions["hook"] = (given, input, rows, pass) => {
    const site = given as Site, plain = new Pass({ ...pass.options, hook: undefined });
    if (site instanceof Block) return runStreams(site, pass, input as Tensor, split, options.ditchedKeys);
    if (site instanceof TextStem) {
      return split.rowwise((stream) => plain.run(site, tokensIn(input as Tokens, stream), stream.rows));
    }
    if (site instanceof WordHead && (input as WordQuery).targets) {
      const { indices } = (batch as AnswerBatch).predicting;
      const predicting = new Split(rows, (row) => split.isChosen(indices[row]));
      return wordLosses(site, plain, input as WordQuery, predicting, options.tokenLoss === "chosen");
    }
    // What is left on all the tokens is a closing norm or projection before their mean is taken.
    if (rows !== split.rows || !(input instanceof tf.Tensor)) return site.forward(pass, input, rows);
    return split.rowwise((stream) =>
      plain.run(site, stream === split.chosen ? split.chosenOf(input) : split.ditchedOf(input), stream.rows)
    );
  };
  return { hook };
}
