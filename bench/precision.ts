/** Whether bfloat16 costs quality: the same LoRA runs of the pretrained SmolLM2 in both precisions. */
import { table } from "../lib/cells/views/mod.ts";
import { loadData } from "../lib/data/load.ts";
import { train } from "../lib/train/train.ts";
import { smollm2Path } from "../notebooks/support/smollm2.ts";

/** The most that the held-out losses may differ by, as a share of float32's. */
const LIMIT = 0.01;

const SEEDS = [0, 1];

/** Prints a row for each seed, and returns the exit code. */
export async function precisions(json: boolean): Promise<number> {
  const data = await loadData("sonnets"), rows = [];
  const settings = {
    method: "lora",
    model: await smollm2Path(),
    data,
    steps: 80,
    evaluateEvery: 0,
    options: { batchSize: 4 },
    modelOptions: { maxTokens: 129 },
  };
  for (const seed of SEEDS) {
    console.error(`Training seed ${seed} in both precisions`);
    const exact = await train({ ...settings, seed, precision: "float32" }),
      rounded = await train({ ...settings, seed, precision: "bfloat16" });
    const [float32, bfloat16] = [exact.after.loss, rounded.after.loss];
    rows.push({ seed, untrained: exact.before.loss, float32, bfloat16, difference: bfloat16 / float32 - 1 });
  }
  console.log(json ? JSON.stringify(rows, null, 2) : table(rows));
  return rows.every(({ difference }) => Math.abs(difference) <= LIMIT) ? 0 : 1;
}
