/** The scores of the paper's Tables 1 and 2, from which its averages can be recomputed. */
import { mean } from "../../../lib/base/statistics.ts";

/** One trainer's score on each task, by what it trains, and the overall average that the paper prints. */
export interface PrintedTrainer {
  scores: Record<string, number[]>;
  overall: number;
}

/** Table 1 has nine tasks on OPT-1.3B. Table 2 has BoolQ, ReCoRD, SQuAD and SST2 on Llama2-7B. */
export const PRINTED: Record<string, Record<string, PrintedTrainer>> = {
  "Table 1": {
    "MeZO": {
      scores: {
        full: [0.6927, 0.7767, 0.7, 0.698, 0.6587, 0.8214, 0.5543, 0.548, 0.5054],
        lora: [0.686, 0.7607, 0.72, 0.7083, 0.6755, 0.8501, 0.5549, 0.5607, 0.557],
        prefix: [0.6573, 0.7945, 0.7033, 0.7047, 0.6972, 0.8218, 0.5622, 0.537, 0.5105],
        prompt: [0.626, 0.5821, 0.7067, 0.707, 0.5415, 0.7463, 0.5574, 0.5556, 0.4654],
      },
      overall: 0.6529,
    },
    "Backpropagation": {
      scores: {
        lora: [0.7456, 0.8512, 0.75, 0.7206, 0.7292, 0.9258, 0.6463, 0.5806, 0.6474],
        prefix: [0.73, 0.8571, 0.7167, 0.7093, 0.7136, 0.8133, 0.5387, 0.5787, 0.5705],
        prompt: [0.715, 0.7142, 0.7466, 0.7163, 0.6936, 0.8016, 0.5386, 0.598, 0.5062],
      },
      overall: 0.6977,
    },
    "Bilevel ZOFO": {
      scores: {
        lora: [0.7433, 0.9167, 0.74, 0.7183, 0.7401, 0.9331, 0.6447, 0.5903, 0.6428],
        prefix: [0.734, 0.869, 0.7267, 0.714, 0.7304, 0.855, 0.6317, 0.571, 0.581],
        prompt: [0.7367, 0.7679, 0.7633, 0.7257, 0.6867, 0.8335, 0.6267, 0.59, 0.5133],
      },
      overall: 0.7158,
    },
  },
  "Table 2": {
    "MeZO": {
      scores: {
        full: [0.7915, 0.789, 0.7737, 0.8646],
        lora: [0.802, 0.797, 0.7412, 0.8529],
        prefix: [0.783, 0.7905, 0.7093, 0.8364],
        prompt: [0.7787, 0.7935, 0.7014, 0.8246],
      },
      overall: 0.7825,
    },
    "Backpropagation": {
      scores: {
        lora: [0.842, 0.792, 0.8197, 0.9557],
        prefix: [0.7783, 0.8013, 0.7946, 0.9243],
        prompt: [0.8083, 0.8023, 0.7805, 0.9284],
      },
      overall: 0.8356,
    },
    "Bilevel ZOFO": {
      scores: {
        lora: [0.8473, 0.829, 0.816, 0.9629],
        prefix: [0.8193, 0.8067, 0.809, 0.9382],
        prompt: [0.8145, 0.8108, 0.796, 0.9222],
      },
      overall: 0.8394,
    },
  },
};

/** Each trainer's mean for each adapter and over all, beside the printed one. */
export function printedAverages(): Record<string, string | number>[] {
  return Object.entries(PRINTED).flatMap(([table, trainers]) =>
    Object.entries(trainers).map(([trainer, { scores, overall }]) => ({
      table,
      trainer,
      ...Object.fromEntries(Object.entries(scores).map(([adapter, own]) => [adapter, mean(own)])),
      overall: mean(Object.values(scores).flat()),
      printed: overall,
    }))
  );
}
