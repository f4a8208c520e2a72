export const PAPER = {
  title: "SLTrain: a sparse plus low-rank approach for parameter and memory efficient pretraining",
  version: "the authors' preprint",
} as const;
