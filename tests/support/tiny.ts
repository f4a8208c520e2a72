/** Models and data small enough to train in milliseconds. */
import { Random } from "../../lib/base/random.ts";
import type { Dataset } from "../../lib/data/dataset.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import type { ModelSource } from "../../lib/models/model.ts";
import type { Run } from "../../lib/train/run.ts";

const report = { rows: 0, dropped: {}, notes: [] };

/** A one-block decoder with random weights, on a few short texts. */
export const TINY_DECODER = {
  model: "random",
  modelOptions: {
    config: { hidden_size: 32, intermediate_size: 32, num_hidden_layers: 1, num_attention_heads: 2 },
  },
  data: {
    name: "words",
    task: "language",
    labels: [],
    train: ["one two", "three", "four five", "six", "seven", "eight nine"].map((text) => ({ text })),
    test: [{ text: "two six" }, { text: "nine" }],
    report,
  } as Dataset,
};

function points(count: number, purpose: string) {
  const random = new Random(0, purpose);
  return Array.from({ length: count }, () => {
    const values = Array.from({ length: 16 }, () => random.normal());
    return { values, label: +(values[0] + values[1] > 0) };
  });
}

/** A two-layer network on points that a plane separates. */
export const TINY_MLP = {
  model: { name: "tiny", load: (_task, seed) => new Mlp([16, 16, 2], seed) } as ModelSource,
  data: {
    name: "points",
    task: "classification",
    labels: ["below", "above"],
    shape: [16],
    train: points(256, "train"),
    test: points(64, "test"),
    report,
  } as Dataset,
};

/** A run's trained values and state, for comparing bit for bit. */
export function bitsOf({ snapshot }: Run) {
  return [snapshot.trained, snapshot.state, snapshot.stateValues];
}
