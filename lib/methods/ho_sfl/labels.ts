/** A batch as the server sees it: the layout of its rows and what is to be predicted, without the input. */
import { TunebookError } from "../../base/errors.ts";
import { sum } from "../../base/statistics.ts";
import type { Example } from "../../data/dataset.ts";
import type { ChoiceBatch } from "../../models/heads/language.ts";
import type { TokenBatch } from "../../models/network_model.ts";
import { packRows, range, selectRows, sequenceOwners } from "../../models/rows.ts";
import { type Labels, Refusal } from "./wire.ts";

const NONE = new Int32Array();

/** The labels of examples that have one row each. */
export function plainLabels(examples: readonly Example[]): Labels {
  if (examples.some(({ labels }) => labels)) {
    throw new TunebookError(
      "Cannot split multi-label training between clients and a server: use another method",
    );
  }
  const labels = Float32Array.from(examples, ({ label }) => label ?? 0);
  return { labels, lengths: NONE, owners: NONE, virtual: NONE, choices: NONE, predicting: NONE, words: NONE };
}

/** What a network's head reads of a batch. */
export function networkLabels(batch: TokenBatch & Partial<ChoiceBatch>): Labels {
  const { examples, tokens: { ids, rows }, predicting, targets } = batch, owners = sequenceOwners(rows);
  const scoresAll = owners.length > examples.length && examples.every(({ choices }) => choices);
  return {
    ...plainLabels(examples),
    lengths: Int32Array.from(owners, (_, s) => rows.offsets[s + 1] - rows.offsets[s]),
    owners: Int32Array.from(owners),
    virtual: Int32Array.from(range(0, ids.length).filter((row) => ids[row] < 0)),
    ...scoresAll && { choices: Int32Array.from(examples, ({ choices }) => choices!.length) },
    ...predicting && { predicting: predicting.indices, words: targets },
  };
}

/** Refuses a batch that does not meet a condition. */
export function demand(met: boolean, otherwise: string): void {
  if (!met) throw new Refusal("malformed", otherwise);
}

/** The batch that a head scores, from labels that may be wrong in any way. `rowCount` is that of the activation. */
export function networkBatch(given: Labels, rowCount: number, maxTokens: number): TokenBatch {
  const { labels, lengths, owners, virtual, choices, predicting, words } = given;
  demand(
    lengths.every((length) => length >= 1 && length <= maxTokens) &&
      sum(lengths) === rowCount,
    `the sequences' lengths do not fit the activation's ${rowCount} rows`,
  );
  demand(
    owners.length === lengths.length && owners[0] === 0 && owners.at(-1) === labels.length - 1 &&
      owners.every((owner, s) => s === 0 || owner === owners[s - 1] || owner === owners[s - 1] + 1),
    "the sequences do not belong to the examples in turn",
  );
  const inOrder = (rows: Int32Array): boolean => rows.every((row, i) => row < (rows[i + 1] ?? rowCount));
  demand(inOrder(virtual) && inOrder(predicting), "the rows that are named are not the activation's");
  demand(words.length === predicting.length, "the predicted words and their rows differ in number");
  demand(
    choices.length === 0 || choices.length === labels.length &&
        choices.every((count, i) => labels[i] < count && count === owners.filter((o) => o === i).length),
    "the choices do not fit the sequences",
  );

  const rows = packRows([...lengths], [...owners]), ids = new Int32Array(rowCount);
  for (const row of virtual) ids[row] = -1;
  const batch: TokenBatch & Partial<ChoiceBatch> = {
    examples: Array.from(labels, (label, i) => ({ label, choices: new Array(choices[i] ?? 1).fill("") })),
    tokens: { ids, types: new Int32Array(rowCount), rows },
    targets: words.length > 0 ? words : Int32Array.from(labels),
    predicting: selectRows(rows, (start, end) => [...predicting.filter((row) => row >= start && row < end)]),
    counts: choices.length > 0 ? [...choices] : undefined,
  };
  return batch;
}
