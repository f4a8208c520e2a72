export const PAPER = {
  title: "LoRaDA: Low-Rank Direct Attention Adaptation for Efficient LLM Fine-tuning",
  version: "the authors' paper with its supplement",
} as const;
