import type { Linear } from "../../models/layers.ts";
import { adam8bit, ADAM_8BIT_COSTS, momentBytes } from "../adam_8bit.ts";
import type { Combination, Entry } from "../entry.ts";
import { type Addition, type Footprint, onTargets, type Workload } from "../footprint.ts";
import { galore, type GaloreOptions } from "../galore.ts";
import type { LowRank } from "../lora.ts";
import { perLayer } from "../per_layer.ts";
import { reloraFactors, restarts } from "../relora.ts";
import { sltrain, type SltrainOptions, sltrainPretrain } from "../sltrain/adapter.ts";
import { allBut, lowRank } from "../sltrain/pretraining.ts";
import { supportSize } from "../sltrain/support.ts";
import { targetLayers } from "../targets.ts";
import { BASELINES } from "./baselines.ts";

const PAPER = "SLTrain: a sparse plus low-rank approach for parameter and memory efficient pretraining";

/** The smallest model of the papers has r = width / 4 and α = r / 4. These are the same for the model "random". */
const PRETRAINING = { rank: 16, alpha: 4, targets: ["all"], learningRate: 3e-3 };

type Cost = (layer: Linear, rows: number) => Omit<Addition, "site">;

const factors = ({ rank }: Pick<LowRank, "rank">): Cost => ({ inputs, outputs }, rows) => ({
  trains: [[rank, inputs], [outputs, rank]],
  savedFloats: rows * rank,
});

const factorsAndValues = ({ rank, density }: SltrainOptions): Cost => ({ inputs, outputs }) => {
  const count = supportSize(inputs * outputs, density);
  return {
    trains: [[rank, inputs], [outputs, rank], [count]].filter((shape) => !shape.includes(0)),
    storedBytes: 4 * count,
    workingFloats: inputs * outputs,
  };
};

function pretraining(workload: Workload, targets: string[], cost: Cost, frees: boolean): Footprint {
  const layers = targetLayers(workload.model, targets);
  return {
    ...onTargets(workload, targets, cost),
    own: allBut(workload.model, layers),
    freed: frees ? layers.map(({ weight }) => weight) : [],
  };
}

/** ReLoRA clears the optimiser's state and GaLore reshapes it, so both must know what it is. */
function needsPlainSteps(name: string, { forwardOnly, step }: Combination): string | undefined {
  if (forwardOnly) return `${name} is defined on exact gradients; use it without a forward-only method`;
  if (!["adamw", "adamw-8bit", "sgd"].includes(step)) {
    return `${name} manages the state of adamw, adamw-8bit or sgd only; use one of those`;
  }
}

/** SLTrain, the pretraining methods that it is compared with, and the two savings that its Figure 3 adds. */
export const SLTRAIN: Record<string, Entry> = {
  "sltrain": {
    about: "Adds a low-rank update and a sparse one on a fixed random support to linear layers",
    paper: PAPER,
    trains: sltrain,
    adapter: true,
    defaults: () => ({ learningRate: 1e-3 }),
    plan: { trains: (values, workload) => onTargets(workload, values.targets, factorsAndValues(values)) },
  },
  "sltrain-pretrain": {
    about: "Pretrains linear layers as low-rank plus sparse, and stores no dense weight for them",
    paper: PAPER,
    trains: sltrainPretrain,
    defaults: () => ({ ...PRETRAINING, density: 0.03 }),
    plan: {
      trains: (values, workload) => pretraining(workload, values.targets, factorsAndValues(values), true),
    },
  },
  "low-rank": {
    about: "Pretrains linear layers as products of two thin factors",
    trains: lowRank,
    defaults: () => PRETRAINING,
    plan: { trains: (values, workload) => pretraining(workload, values.targets, factors(values), true) },
  },
  "relora": {
    about: "Pretrains by LoRA updates that are merged into the weights and restarted",
    paper: "ReLoRA: High-Rank Training Through Low-Rank Updates",
    trains: reloraFactors,
    schedule: restarts,
    defaults: () => PRETRAINING,
    refuses: (combination) => needsPlainSteps("relora", combination),
    plan: {
      trains: (values, workload) => pretraining(workload, values.targets, factors(values), false),
      schedule: () => ({}),
    },
  },
  "galore": {
    about: "Pretrains every weight, with the optimiser's state in a low-rank subspace of each gradient",
    paper: "GaLore: Memory-Efficient LLM Training by Gradient Low-Rank Projection",
    schedule: galore,
    defaults: ({ gradient }) => ({
      learningRate: 1e-2,
      ...gradient === "per-layer" && { subspace: "iterated" },
    }),
    refuses: (combination) =>
      combination.trains === "full"
        ? needsPlainSteps("galore", combination)
        : `galore projects the gradients of dense weights, which "${combination.trains}" does not train; use one alone`,
    plan: {
      // The planner has counted whole moments for the optimiser, so what the projection saves is taken off.
      schedule(values: GaloreOptions & { quantizeFrom?: number }, _trained, { model }) {
        const moments = (size: number): number =>
          "beta2" in values ? momentBytes(size, values.quantizeFrom) : 0;
        const bytes = targetLayers(model, values.targets).map(({ weight: { shape, size } }) => {
          const short = Math.min(...shape), rank = Math.min(values.rank, short);
          return 4 * rank * short + moments(rank * Math.max(...shape)) - moments(size);
        });
        return { stateBytes: bytes.reduce((sum, count) => sum + count, 0) };
      },
    },
  },
  "adamw-8bit": {
    about: "Steps by AdamW, with each moment stored in one byte",
    paper: "8-bit Optimizers via Block-wise Quantization",
    step: adam8bit,
    plan: ADAM_8BIT_COSTS,
    defaults: (combination) => BASELINES.adamw.defaults!(combination),
  },
  "per-layer": {
    about:
      "Backpropagation that updates each tensor as soon as its gradient is complete, and frees the gradient",
    gradient: perLayer,
    plan: { gradient: () => ({ spendsGradients: true }) },
  },
};
