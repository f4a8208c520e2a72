/** Token classification: a class for each word, read from its first token. */
import type { Example } from "../../data/dataset.ts";
import { sumRows, takeRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Output } from "../model.ts";
import { NetworkModel } from "../network_model.ts";
import { packRows, selectRows } from "../rows.ts";
import type { Pass } from "../site.ts";
import type { AnswerBatch } from "./word_model.ts";
import type { PooledHead } from "./pooled.ts";
import { continuationIds, markersOf } from "./sequences.ts";

/** A stretch of a sentence, with the place of each word's first token. */
interface Window {
  ids: number[];
  starts: number[];
}

/** Its logits are [examples, most words · classes]. A sentence that is too long is read in parts, so no word is lost. */
export class Tagger extends NetworkModel<AnswerBatch, PooledHead> {
  readonly #markers = markersOf(this.network.tokenizer);
  readonly #known = new Map<string, number[]>();

  #idsOf(word: string): number[] {
    const { tokenizer } = this.network;
    if (!this.#known.has(word)) {
      const ids = continuationIds(tokenizer, ` ${word}`);
      this.#known.set(word, ids.length > 0 ? ids : [tokenizer.special.pad ?? 0]);
    }
    return this.#known.get(word)!;
  }

  #windows(words: readonly string[]): Window[] {
    const { opening, closing } = this.#markers;
    const room = Math.max(1, this.room - opening.length - closing.length), windows: Window[] = [];
    for (const word of words) {
      const ids = this.#idsOf(word).slice(0, room);
      if ((windows.at(-1)?.ids.length ?? Infinity) + ids.length > room) windows.push({ ids: [], starts: [] });
      const window = windows.at(-1)!;
      window.starts.push(opening.length + window.ids.length);
      window.ids.push(...ids);
    }
    return windows.map(({ ids, starts }) => ({ ids: [...opening, ...ids, ...closing], starts }));
  }

  prepare(examples: readonly Example[]): AnswerBatch {
    const wordsOf = ({ words }: Example): string[] => words?.length ? words : [""];
    const groups = examples.map((example) => this.#windows(wordsOf(example))), all = groups.flat();
    const tokens = this.pack(all, groups.flatMap((group, i) => group.map(() => i)));
    return {
      examples,
      tokens,
      // Counted from the end, since virtual tokens come first.
      predicting: selectRows(
        tokens.rows,
        (_, end, s) => all[s].starts.map((at) => end - all[s].ids.length + at),
      ),
      targets: Int32Array.from(examples.flatMap((one) => wordsOf(one).map((_, i) => one.tags?.[i] ?? 0))),
    };
  }

  score(
    pass: Pass,
    hidden: Tensor,
    { examples, predicting: { indices, rows }, targets }: AnswerBatch,
  ): Output {
    const owners = [...rows.owners], tokenRows = packRows(owners.map(() => 1), owners);
    const logits = pass.run(this.head, { hidden: takeRows(hidden, indices), tokenRows }, rows); // [words, classes]
    const counts = new Float32Array(examples.length);
    for (const owner of owners) counts[owner]++;
    const losses = tf.reshape(this.targets.classLosses(logits, targets), [-1, 1]);
    const most = Math.max(...counts), padded = new Int32Array(examples.length * most);
    let next = 0;
    counts.forEach((count, i) => {
      for (let word = 0; word < count; word++) padded[i * most + word] = next++;
    });
    return {
      losses: tf.div(tf.reshape(sumRows(losses, rows.owners, examples.length), [-1]), counts),
      logits: tf.reshape(takeRows(logits, padded), [examples.length, -1]),
    };
  }
}
