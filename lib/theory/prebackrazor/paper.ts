export const PAPER = {
  title: "Sheared Backpropagation for Fine-tuning Foundation Models",
  version: "the main text, without its appendix",
} as const;
