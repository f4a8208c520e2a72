/** Table 1 and Figure 2, at small scale. */
import { Random } from "../../../lib/base/random.ts";
import { loadData } from "../../../lib/data/load.ts";
import { loadModel } from "../../../lib/models/load.ts";
import type { Model, ModelSource } from "../../../lib/models/model.ts";
import type { Contender } from "../../../lib/train/compare.ts";
import { isQuick, type Scale } from "../small_scale.ts";
import { compareTuned, type TunedRow } from "../tuned.ts";

/** MiniLM cut after its first block. A prompt enters at the embeddings, so the top blocks alone would not do. */
export const FIRST_BLOCK: ModelSource = {
  name: "minilm (first block)",
  async load(task, seed): Promise<Model> {
    const model = await loadModel("minilm", task, { config: { num_hidden_layers: 1 }, maxTokens: 24, seed });
    return Object.assign(model, { name: FIRST_BLOCK.name });
  },
};

/** That model on part of the reviews. */
export async function firstBlock(): Promise<Scale> {
  const [training, validating, testing] = isQuick() ? [32, 8, 8] : [1500, 128, 256];
  const all = await loadData("reviews"), shuffled = new Random(0, "small scale").shuffled(all.train);
  const train = shuffled.slice(validating, validating + training);
  return {
    model: FIRST_BLOCK,
    data: { ...all, train, test: new Random(0, "held out").shuffled(all.test).slice(0, testing) },
    validation: { ...all, train, test: shuffled.slice(0, validating) },
    description: `${FIRST_BLOCK.name} on reviews: ${training} training, ${validating} validation and ` +
      `${testing} held-out examples`,
  };
}

/**
 * The method as the paper runs it: Adam on the backbone, and a budget counted in updates of the inner adapter.
 * The backbone's rate is the middle one of the paper's three.
 */
export function bilevel(
  adapter: string,
  updates: number,
  { innerSteps = 10, ...options }: Record<string, number> = {},
): Contender & { options: Record<string, unknown> } {
  return {
    method: `bilevel-zofo+${adapter}`,
    label: `Bilevel ZOFO, ${adapter}`,
    steps: Math.round(updates / innerSteps),
    options: { backboneStep: "adam", backboneRate: 1e-5, innerSteps: isQuick() ? 1 : innerSteps, ...options },
  };
}

/** Trains with LoRA on three seeds for each value of one option, with no search of its own. */
export async function ablate(
  scale: Scale,
  updates: number,
  learningRate: number,
  option: string,
  values: number[],
): Promise<(TunedRow & { value: number })[]> {
  const methods = values.slice(0, isQuick() ? 1 : undefined)
    .map((value) => bilevel("lora", updates, { learningRate, [option]: value }));
  const { rows } = await compareTuned({ scale, steps: updates, methods, factors: [1], evaluations: 1 });
  return rows.map((row, i) => ({ ...row, value: values[i] }));
}
