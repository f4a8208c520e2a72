/** Figure 3: the peak memory of pretraining on one sequence, with 8-bit Adam and per-layer updates. */
import { yieldToEventLoop } from "../../../lib/base/pace.ts";
import { sum } from "../../../lib/base/statistics.ts";
import type { Dataset } from "../../../lib/data/dataset.ts";
import { bytesOf, PeakMeter } from "../../../lib/gpu/memory.ts";
import { type LlamaSize, PAPER_MODELS } from "../../../lib/theory/sltrain/accounting.ts";
import { planMemory, type PlanSettings } from "../../../lib/train/planner/plan.ts";
import { openSession } from "../../../lib/train/session.ts";
import { configureRun } from "../../../lib/train/settings.ts";

const SAVINGS = "adamw-8bit+per-layer", TOKENS = 256;

/** The paper's four bars. */
const BARS = {
  "Adam": "full",
  "8-bit Adam": "adamw-8bit",
  "8-bit GaLore": `galore+${SAVINGS}`,
  "8-bit SLTrain": `sltrain-pretrain+${SAVINGS}`,
};

/** Their heights, in gigabytes of bfloat16 training. */
const PRINTED: Record<string, number[]> = {
  "350M": [4.5, 3.5, 3.1, 2.2],
  "1B": [16.3, 11.8, 10.3, 6.8],
  "7B": [67.4, 29.4, 22, 18.3],
};

const SIZES: Record<string, LlamaSize> = {
  ...PAPER_MODELS,
  "7B": { width: 4096, feedForward: 11008, layers: 32, vocabulary: 32_000, rank: 1024, density: 0.05 },
};

function settingsOf(
  { width, feedForward, layers, vocabulary, rank, density }: LlamaSize,
  method: string,
): { model: string; method: string } & Pick<PlanSettings, "modelOptions" | "options"> {
  const config = {
    hidden_size: width,
    intermediate_size: feedForward,
    num_hidden_layers: layers,
    num_attention_heads: Math.ceil(width / 64),
    vocab_size: vocabulary,
  };
  const own = method.startsWith("sltrain") ? { rank, density } : method.startsWith("galore") ? { rank } : {};
  return { model: "random", modelOptions: { config }, method, options: { batchSize: 1, ...own } };
}

/** One bar, in megabytes of live tensors. */
export interface Peak {
  method: string;
  weights: number;
  state: number;
  /** The most held in two steps, and what the planner expects. */
  peak: number;
  planned: number;
  /** The most held while the model is built. */
  building: number;
}

/** Two steps of each bar's method on 256 bytes of `data`, by default on the paper's smallest model. */
export async function measuredPeaks(data: Dataset, size: LlamaSize = SIZES["60M"]): Promise<Peak[]> {
  const train = [{ text: data.train.slice(0, TOKENS).map(({ text }) => text).join(" ") }], rows: Peak[] = [];
  for (const [label, method] of Object.entries(BARS)) {
    const settings = settingsOf(size, method),
      modelOptions = { ...settings.modelOptions, maxTokens: TOKENS + 1 };
    const plan = await configureRun({ ...settings, modelOptions, data: { ...data, train }, steps: 2 });
    using building = new PeakMeter();
    using session = await openSession(plan);
    const built = building.peakBytes;
    const weights = sum(session.model.parameters, ({ tensor }) => bytesOf(tensor));
    using meter = new PeakMeter();
    for (const index of [0, 1]) {
      await yieldToEventLoop();
      await session.stepper.step(index);
    }
    const [{ peakBytes }] = await planMemory({ ...settings, tokens: TOKENS });
    rows.push({
      method: label,
      weights: weights / 1e6,
      state: session.state.bytes / 1e6,
      peak: (weights + meter.peakBytes) / 1e6,
      planned: peakBytes / 1e6,
      building: built / 1e6,
    });
  }
  return rows;
}

/** The planner's bars for the paper's three sizes beside the printed ones, as gigabytes and as savings on Adam. */
export async function plannedPeaks(): Promise<
  { model: string; method: string; planned: number; saving: number; printed: number; printedSaving: number }[]
> {
  const rows = [];
  for (const [model, printed] of Object.entries(PRINTED)) {
    const plans = await Promise.all(
      Object.values(BARS).map((method) =>
        planMemory({ ...settingsOf(SIZES[model], method), tokens: TOKENS })
      ),
    );
    rows.push(...plans.map(([{ peakBytes }], i) => ({
      model,
      method: Object.keys(BARS)[i],
      planned: peakBytes / 1e9,
      saving: 1 - peakBytes / plans[0][0].peakBytes,
      printed: printed[i],
      printedSaving: 1 - printed[i] / printed[0],
    })));
  }
  return rows;
}
