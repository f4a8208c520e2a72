import { type LayerCost, PRETRAINING, pretrainingFootprint } from "../baselines/low_rank.ts";
import type { Entry } from "../core/entry.ts";
import { onTargets } from "../core/footprint.ts";
import { supportSize } from "../core/sparse/draw.ts";
import { sltrain, type SltrainOptions, sltrainPretrain } from "./adapter.ts";

const PAPER = "SLTrain: a sparse plus low-rank approach for parameter and memory efficient pretraining";

const factorsAndValues = ({ rank, density }: SltrainOptions): LayerCost => ({ inputs, outputs }) => {
  const count = supportSize(inputs * outputs, density);
  return {
    trains: [[rank, inputs], [outputs, rank], [count]].filter((shape) => !shape.includes(0)),
    storedBytes: 4 * count,
    workingFloats: inputs * outputs,
  };
};

/** SLTrain, as an adapter and for pretraining. */
export const SLTRAIN_ROWS: Record<string, Entry> = {
  "sltrain": {
    about: "Adds a low-rank update and a sparse one on a fixed random support to linear layers",
    paper: PAPER,
    trains: sltrain,
    adapter: true,
    defaults: () => ({ learningRate: 1e-3 }),
    costs: { trains: (values, workload) => onTargets(workload, values.targets, factorsAndValues(values)) },
  },
  "sltrain-pretrain": {
    about: "Pretrains linear layers as low-rank plus sparse, and stores no dense weight for them",
    paper: PAPER,
    trains: sltrainPretrain,
    defaults: () => ({ ...PRETRAINING, density: 0.03 }),
    costs: {
      trains: (values, workload) =>
        pretrainingFootprint(workload, values.targets, factorsAndValues(values), true),
    },
  },
};
