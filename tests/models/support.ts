import { assertEquals, assertLess } from "@std/assert";
import { fileURLToPath } from "node:url";
import type { Dataset, Example } from "../../lib/data/dataset.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import type { Objective } from "../../lib/methods/core/objective.ts";
import type { Step } from "../../lib/methods/core/parts.ts";
import { State } from "../../lib/methods/core/state.ts";
import type { Checkpoint } from "../../lib/models/checkpoint.ts";
import { openCheckpoint } from "../../lib/models/files/open.ts";
import { buildModel } from "../../lib/models/load.ts";
import type { Task } from "../../lib/models/model.ts";
import { BYTE_TOKENIZER } from "../../lib/models/random.ts";

await useBackend("cpu");

export const fixturePath = (name: string) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));

export const LANGUAGE: Task = { name: "text", task: "language", labels: [] };
export const SENTIMENT: Task = {
  name: "sentiment",
  task: "classification",
  labels: ["bad", "good"],
  prompt: { template: "{text} is:{mask}.", words: ["b", "g"] },
};
const THREE: Task = { name: "three", task: "classification", labels: ["a", "b", "c"] };

/** A fixture's checkpoint. It is fed ids, so any tokenizer will do. */
export async function fixture(name: string, config: Record<string, unknown> = {}): Promise<Checkpoint> {
  const checkpoint = await openCheckpoint(fixturePath(name));
  return {
    ...checkpoint,
    config: { ...checkpoint.config, ...config },
    tokenizer: () => Promise.resolve(BYTE_TOKENIZER),
  };
}

/** The model with the head that the checkpoint was saved with. */
export function withOwnHead(checkpoint: Checkpoint) {
  const saved = String(checkpoint.config.architectures);
  if (saved.includes("Image")) return buildModel(checkpoint, { ...THREE, shape: [2, 4, 6] });
  if (saved.includes("Classification")) return buildModel(checkpoint, THREE);
  return buildModel(checkpoint, saved.includes("Masked") ? SENTIMENT : LANGUAGE);
}

/** Options for a small random model whose weights are large enough for every token to matter. */
export function tiny(type: string, config: Record<string, unknown> = {}) {
  const sizes = type === "gpt2"
    ? { n_embd: 16 }
    : type === "distilbert"
    ? { dim: 16, hidden_dim: 32 }
    : { hidden_size: 16, [type === "opt" ? "ffn_dim" : "intermediate_size"]: 32 };
  return {
    config: {
      model_type: type,
      ...sizes,
      [type === "opt" ? "init_std" : "initializer_range"]: 0.3,
      ...config,
    },
  };
}

export function assertClose(
  actual: ArrayLike<number>,
  expected: ArrayLike<number>,
  tolerance: number,
  what = "",
) {
  assertEquals(actual.length, expected.length, what);
  const error = Array.from(actual).reduce(
    (most, value, i) => Math.max(most, Math.abs(value - expected[i])),
    0,
  );
  assertLess(error, tolerance, `${what} differs by ${error}`);
}

/** A data set that is scored on its own training examples. */
export function dataset(task: Task, examples: Example[]): Dataset {
  return {
    ...task,
    train: examples,
    test: examples,
    report: { rows: examples.length, dropped: {}, notes: [] },
  };
}

/** The one step of a run, for calling an estimator directly. */
export function onlyStep(objective: Objective, trainable: Step["trainable"]): Step {
  return { objective, trainable, index: 0, plannedSteps: 1, seed: 0, state: new State(), rate: 0 };
}
