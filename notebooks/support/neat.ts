/** The experiments of the NEAT notebook. */
import { useBackend } from "../../lib/gpu/backend.ts";
import { valuesIn } from "../../lib/methods/core/footprint.ts";
import { NeatAdapter, type NeatNetwork, neatTensors } from "../../lib/methods/neat/adapter.ts";
import { Chain } from "../../lib/theory/shared/chain.ts";
import { appliedUpdate, randomizeFactors } from "../../lib/theory/shared/updates.ts";

/** A linear layer's inputs and outputs. */
type Sides = [inputs: number, outputs: number];

/** The values that NEAT trains in `blocks` blocks with these target layers. */
export function neatCount(blocks: number, layers: readonly Sides[], rank: number, depth = 2): number {
  const shapes = layers.flatMap(([inputs, outputs]) =>
    neatTensors({ inputs, outputs }, { rank, depth, reads: "weight" }).map(([, shape]) => shape)
  );
  return blocks * valuesIn(shapes);
}

/** The paper's parameter counts, from the shapes that train. Shares are of RoBERTa-base, with no head. */
export function parameterCounts(): { setting: string; values: number; percent?: number; paper: string }[] {
  const qv: Sides[] = [[768, 768], [768, 768]], mlp: Sides[] = [[768, 3072], [3072, 768]];
  const roberta = (setting: string, values: number, paper: string) => ({
    setting,
    values,
    percent: 100 * values / 124_645_632,
    paper,
  });
  return [
    roberta("NEAT-L, depth 2", neatCount(12, qv, 8, 2), "0.239%"),
    roberta("NEAT-L, depth 4", neatCount(12, qv, 8, 4), "0.239%"),
    roberta("NEAT-L, depth 6", neatCount(12, qv, 8, 6), "0.241%"),
    roberta("NEAT-S, depth 2", neatCount(8, qv, 1, 2), "0.019%"),
    roberta("NEAT-S, depth 6", neatCount(8, qv, 1, 6), "0.019%"),
    { setting: "ViT, QV, r = 7, depth 6", values: neatCount(12, qv, 7, 6), paper: "263K" },
    { setting: "ViT, QV, r = 7, depth 2", values: neatCount(12, qv, 7), paper: "the scale of QV-MLP" },
    {
      setting: "ViT, QV-MLP, r = 2, depth 2",
      values: neatCount(12, [...qv, ...mlp], 2),
      paper: "the scale of QV",
    },
  ];
}

/** The paper's Table 5: accuracy on eight image data sets, and the mean that it prints. */
const TABLE_5: [method: string, scores: number[], printed: number][] = [
  ["Nonlinear LoRA", [94.11, 72.84, 98.68, 79.16, 98.61, 39.33, 93.79, 92.38], 83.31],
  ["Multiplicative LoRA", [93.57, 77.32, 98.68, 77.57, 98.81, 46.79, 94.34, 91.86], 84.81],
  ["NEAT", [93.77, 80.03, 98.70, 77.57, 98.79, 53.60, 94.27, 92.47], 86.15],
];

/** Its printed means beside the means of its rows. */
export function ablationMeans(): { method: string; printed: number; recomputed: number }[] {
  return TABLE_5.map(([method, scores, printed]) => ({
    method,
    printed,
    recomputed: scores.reduce((sum, score) => sum + score) / scores.length,
  }));
}

/** The update to a Gaussian layer, inputs by outputs, with a Gaussian Θ₂. */
export async function exampleUpdate(
  network: Pick<NeatNetwork, "rank" | "depth" | "activation">,
  [inputs, outputs]: Sides = [12, 24],
): Promise<Float32Array[]> {
  await useBackend();
  using model = Chain.random([inputs, outputs], 0);
  const [layer] = model.layers;
  const adapter = new NeatAdapter(layer, { ...network, scale: 1, reads: "weight", dropout: 0 }, 0);
  layer.adapters.push(adapter);
  randomizeFactors(adapter, 0);
  const update = await appliedUpdate(layer, adapter);
  return Array.from({ length: inputs }, (_, i) => update.subarray(i * outputs, (i + 1) * outputs));
}

const GLUE = { depth: 6, scale: 0.1, learningRate: 5e-3, decay: "linear", batchSize: 32 };
const REASONING = { targets: "query,key,value,up,down", dropout: 0.05, learningRate: 3e-4, warmupSteps: 100 };
const VISION = { learningRate: 5e-3, decay: "linear" };

/** The paper's settings (Tables 6 to 10) as options of `neat`. On GLUE and images the rate and scale vary by task. */
export const PRESETS: Record<string, Record<string, unknown>> = {
  "GLUE, NEAT-L": { ...GLUE, rank: 8 },
  "GLUE, NEAT-S": { ...GLUE, rank: 1, firstBlock: 4 },
  "ViT, QV": { ...VISION, rank: 7, depth: 6 },
  "ViT, QV-MLP": { ...VISION, rank: 2, targets: "query,value,up,down" },
  "Commonsense": { ...REASONING, rank: 32 },
  "Arithmetic": { ...REASONING, rank: 64 },
};
