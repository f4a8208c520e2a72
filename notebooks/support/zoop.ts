/** The experiments of Zoop's notebook, and the accuracies that its paper prints. */
import { yieldToEventLoop } from "../../lib/base/pace.ts";
import { loadData } from "../../lib/data/load.ts";
import { loadModel } from "../../lib/models/load.ts";
import { isQuick } from "./small_scale.ts";
import { stepMemory } from "./step_memory.ts";

/** Accuracy in per cent for each task of a table. Table 4 has OPT-30B and then OPT-66B, both with a prefix. */
export const PRINTED: Record<string, Record<string, number[]>> = {
  "Table 1": {
    zoop: [91.4, 51.5, 80.8, 70.2, 72.8, 96.0],
    MeZO: [90.7, 43.5, 65.2, 54.8, 62.6, 47.4],
    "linear probing": [91.3, 51.7, 80.9, 71.5, 73.1, 89.4],
    "full tuning": [93.9, 55.9, 88.7, 84.4, 82.7, 97.3],
  },
  "Table 2": { zoop: [91.7, 51.7, 81.2, 70.5, 72.7, 96.8], MeZO: [92.5, 49.8, 80.4, 69.1, 75.1, 89.0] },
  "Table 3": {
    zoop: [87.8, 62.5, 67.9, 64.8, 59.6, 61.3, 60.3, 80.0],
    MeZO: [85.8, 61.0, 67.9, 64.4, 60.6, 53.8, 55.5, 84.0],
  },
  "Table 4": {
    zoop: [80.7, 64.3, 63.4, 59.2, 58.2, 84.7, 62.3, 61.8, 62.4, 58.6],
    MeZO: [76.9, 59.6, 49.6, 47.1, 55.6, 79.4, 60.3, 50.5, 49.1, 55.1],
    "zero-shot": [56.7, 52.0, 39.1, 38.5, 50.2, 57.5, 67.2, 66.8, 43.3, 50.6],
  },
};

/** The tasks on which Zoop is ahead of each rival in the printed tables, and its worst margin in points. */
export function printedTally(): {
  table: string;
  rival: string;
  wins: number;
  ties: number;
  losses: number;
  worst: number;
}[] {
  return Object.entries(PRINTED).flatMap(([table, { zoop, ...rivals }]) =>
    Object.entries(rivals).map(([rival, scores]) => {
      const margins = scores.map((score, i) => Math.round(10 * (zoop[i] - score)) / 10);
      const [wins, ties, losses] = [1, 0, -1].map((sign) =>
        margins.filter((x) => Math.sign(x) === sign).length
      );
      return { table, rival, wins, ties, losses, worst: Math.min(...margins) };
    })
  );
}

/** Figure 3: the peak of one step on OPT models of these sizes. Memory does not depend on the weights' values. */
export async function memoryBySize(
  sizes: [width: number, blocks: number][],
): Promise<{ method: string; millions: number; megabytes: number }[]> {
  const data = await loadData("reviews"), rows = [];
  for (const [width, blocks] of isQuick() ? [[32, 1]] : sizes) {
    const config = { model_type: "opt", hidden_size: width, ffn_dim: 4 * width, num_hidden_layers: blocks };
    using model = await loadModel("random", data, { config });
    for (const method of ["full", "mezo", "zoop"]) {
      await yieldToEventLoop();
      const { weights, step } = await stepMemory(model, data.train.slice(0, 8), method);
      rows.push({ method, millions: weights / 4e6, megabytes: step / 1e6 });
    }
  }
  return rows;
}

/** Figure 4: what each stage of a step adds to the peak, on the whole of MiniLM with 16 sentences. */
export async function memoryByStage(): Promise<{ method: string; stage: string; megabytes: number }[]> {
  const data = await loadData("reviews"), examples = data.train.slice(0, isQuick() ? 1 : 16), rows = [];
  using model = await loadModel("minilm", data);
  const contenders = {
    MeZO: ["mezo", {}],
    "Zoop, layers": ["zoop", {}],
    "Zoop, blocks": ["zoop", { modules: "block" }],
  } as const;
  for (const [method, [name, options]] of Object.entries(contenders)) {
    await yieldToEventLoop();
    const { weights, inference, estimate, step } = await stepMemory(model, examples, name, options);
    const stages = {
      Weights: weights,
      "Forward pass": inference - weights,
      Perturbation: estimate - inference,
      "Local backward pass": step - estimate,
    };
    rows.push(...Object.entries(stages).map(([stage, bytes]) => ({ method, stage, megabytes: bytes / 1e6 })));
  }
  return rows;
}
