/** The experiments of the LoRaDA notebook. */
import { owned } from "../../lib/gpu/memory.ts";
import { attend, attentionProbabilities } from "../../lib/gpu/ops/attention.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { valuesIn } from "../../lib/methods/core/footprint.ts";
import { AttentionMap } from "../../lib/methods/lorada/map.ts";
import { type MapOptions, mapShapes } from "../../lib/methods/lorada/options.ts";
import type { AttentionInput } from "../../lib/models/layers.ts";
import type { NetworkModel } from "../../lib/models/network_model.ts";
import { Pass } from "../../lib/models/site.ts";
import { mapBytes } from "../../lib/theory/lorada/cost.ts";
import { gaussianMap } from "../../lib/theory/lorada/layer.ts";
import { planMemory } from "../../lib/train/planner/plan.ts";
import type { Run } from "../../lib/train/run.ts";

/** One layer's attention to one text. */
export interface LayerAttention {
  /** From 1. */
  layer: number;
  /** P, S and P + S in the first head: [tokens][tokens]. */
  original: number[][];
  map: number[][];
  fused: number[][];
  /** The shares of negative entries in S and in P + S, over all heads. */
  negativeInMap: number;
  negativeInFused: number;
  /** ‖SV‖ / ‖PV‖: near zero, the map does nothing. */
  strength: number;
}

function inspect(adapter: AttentionMap, { layout, ...inputs }: AttentionInput, output: Tensor): Tensor[] {
  const span = { first: 0, slots: inputs.q.shape[0] }, maps = adapter.map(new Pass(), span, span);
  const original = tf.squeeze(attentionProbabilities(inputs, layout), [0]);
  const map = tf.tile(maps, [layout.heads / maps.shape[0], 1, 1]), fused = tf.add(original, map);
  const negative = (x: Tensor): Tensor => tf.mean(tf.cast(tf.less(x, 0), "float32"));
  const plain = attend(inputs, layout), strength = tf.div(tf.norm(tf.sub(output, plain)), tf.norm(plain));
  return [original, map, fused, tf.stack([negative(map), negative(fused), strength])];
}

/** What each layer of a tuned encoder attends to, in texts that fit the window (Figures 1 and 3). */
export async function attentionOf(
  run: Run,
  texts: readonly string[],
): Promise<{ tokens: string[]; layers: LayerAttention[] }[]> {
  using model = await run.open() as NetworkModel;
  const results = [];
  for (const text of texts) {
    const seen: Tensor[][] = [], batch = model.prepare([{ text, label: 0 }]), layers: LayerAttention[] = [];
    using _ = owned(seen);
    const pass = new Pass({
      hook(site, input, rows, pass): Tensor {
        const output = site.forward(pass, input, rows);
        const adapter = (site.adapters as unknown[]).find((adapter) => adapter instanceof AttentionMap);
        if (adapter) seen.push(inspect(adapter, input as AttentionInput, output).map(tf.keep));
        return output;
      },
    });
    tf.tidy(() => void model.forward(pass, batch));
    for (const tensors of seen) {
      const [[original], [map], [fused]] = await Promise.all(
        tensors.slice(0, 3).map((x) => x.array()),
      ) as number[][][][];
      const [negativeInMap, negativeInFused, strength] = await tensors[3].data();
      layers.push({
        layer: layers.length + 1,
        original,
        map,
        fused,
        negativeInMap,
        negativeInFused,
        strength,
      });
    }
    const { tokenizer } = model.network;
    results.push({
      tokens: [...batch.tokens.ids].map((id, t) => `${t} ${tokenizer.decode([id])}`.trim()),
      layers,
    });
  }
  return results;
}

/** Table 3: one layer's megabytes, with n = 128 and r = 2. */
export function memoryTable(): { layer: string; training: number; inference: number; paper: string }[] {
  const row = (layer: string, heads: number, mapForm: MapOptions["mapForm"], paper: string) => {
    const { training, inference } = mapBytes(heads, { mapWindow: 128, mapRank: 2, mapForm });
    return { layer, training: training / 2 ** 20, inference: inference / 2 ** 20, paper };
  };
  return [
    row("LLaMA-7B, low-rank map", 32, "low-rank", "1.19 and 1"),
    row("LLaMA-7B, free map", 32, "full", "6 and 1"),
    row("LLaMA2-70B, low-rank map", 64, "low-rank", "2.38 and 2"),
    row("LLaMA2-70B, free map", 64, "full", "12 and 2"),
  ];
}

function mapValues(blocks: number, heads: number, options: Partial<MapOptions>): number {
  const shape = { heads, keyHeads: heads, headSize: 1, causal: false };
  return blocks * valuesIn(mapShapes({ name: "attention", shape }, gaussianMap(options)));
}

/** The paper's other numbers that need no training, in per cent. */
export function paperShares(): { quantity: string; percent: number; paper: string }[] {
  const [llama, roberta, width, inner] = [6_738_415_616, 124_645_632, 4096, 11008];
  const maps = mapValues(32, 32, { mapWindow: 128, mapRank: 2 });
  const adapter = (rank: number): number => 32 * 2 * width * rank;
  const companion = 32 * 2 * (2 * width + inner + width); // rank 2 on the output and down layers
  const lora = (rank: number): number => 32 * rank * (3 * 2 * width + 2 * (width + inner));
  const glueAdapter = 12 * 2 * 768 * 16,
    free = mapValues(12, 12, { mapWindow: 512, mapForm: "full" }) + glueAdapter;
  const attention = 512 * 4 * width ** 2 + 2 * 512 ** 2 * width, additions = 32 * 128 ** 2;
  const rows: [string, number, string][] = [
    ["LLaMA-7B: the maps alone", maps / llama, "not given"],
    ["LoRaDA-LA, adapter rank 18", (maps + companion + adapter(18)) / llama, "0.09"],
    ["LoRaDA-LA, adapter rank 15", (maps + companion + adapter(15)) / llama, "0.08"],
    ["LoRA, rank 4", lora(4) / llama, "0.10"],
    ["LoRA, rank 32", lora(32) / llama, "0.83"],
    [
      "Free maps alone",
      mapValues(32, 32, { mapWindow: 128, mapForm: "full" }) / llama,
      "0.32 with companions",
    ],
    ["Adapter of rank 2 with maps", (maps + adapter(2)) / llama, "0.008"],
    [
      "RoBERTa: LoRaDA-A, n = 512",
      (mapValues(12, 12, { mapWindow: 512, mapRank: 3, mapHeads: 3 }) + glueAdapter) / roberta,
      "0.5",
    ],
    ["Its ¬L arm with 12 maps, of the enlarged model", free / (roberta + free), "23.5"],
    [
      "Extra additions over a layer's multiply-adds, N = 512",
      additions / (attention + 512 * 3 * width * inner),
      "0.00197",
    ],
    ["The same over its attention's", additions / attention, "0.00197"],
    ["Slow-down from the paper's two timings", 627.26 / 624.38 - 1, "0.46"],
  ];
  return rows.map(([quantity, share, paper]) => ({ quantity, percent: 100 * share, paper }));
}

const GLUE = { mapHeads: 3, mapRank: 3, mapWindow: 512, mapScale: 1 / 255, dropout: 0.1, weightDecay: 0.1 };
const REASONING = { mapRank: 2, mapScale: 1 / (600 * 4096), dropout: 0.05, warmupSteps: 100, batchSize: 4 };
const QUANTA = { axisSizes: [16, 8, 8, 4], learningRate: 1e-4, decay: "linear", batchSize: 8 };

/** The paper's settings (Tables 16, 17 and 19). On GLUE the rate and the window vary by task; these are SST-2's. */
export const PRESETS: Record<string, { method: string; options: Record<string, unknown> }> = {
  "GLUE, RoBERTa-base": { method: "lorada", options: { ...GLUE, learningRate: 3e-4, batchSize: 32 } },
  "Commonsense, LLaMA-7B": {
    method: "lorada-la",
    options: { ...REASONING, adapterRank: 18, learningRate: 1e-4 },
  },
  "Commonsense, LLaMA-7B, QuanTA": { method: "lorada-q", options: QUANTA },
  "Arithmetic, LLaMA2-7B, QuanTA": { method: "lorada-q", options: { ...QUANTA, mapWindow: 256 } },
};

/** Table 4's shares of trained values for QuanTA, with and without maps of rank 1, from the planner. */
export async function quantaShares(): Promise<{ quantity: string; percent: number; paper: string }[]> {
  const models = [
    ["LLaMA-7B", 4096, 11008, 32, [16, 8, 8, 4], ["0.041", "0.044"]],
    ["LLaMA-13B", 5120, 13824, 40, [16, 8, 8, 5], ["0.029", "0.029"]],
  ] as const;
  const rows = [];
  for (const [name, width, inner, depth, axisSizes, printed] of models) {
    const sizes = { hidden_size: width, intermediate_size: inner, num_hidden_layers: depth };
    const model = { model_type: "llama", ...sizes, num_attention_heads: width / 128 };
    const plans = await planMemory({ model, method: ["quanta", "lorada-q"], options: { axisSizes } });
    rows.push(...plans.map(({ method, trainable, parameters }, i) => ({
      quantity: `${name}: ${method === "quanta" ? "QuanTA" : "LoRaDA-Q"}`,
      percent: 100 * trainable / parameters,
      paper: printed[i],
    })));
  }
  return rows;
}
