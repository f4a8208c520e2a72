export const PAPER = {
  title: "Pay Attention to Small Weights",
  version: "the authors' preprint",
} as const;
