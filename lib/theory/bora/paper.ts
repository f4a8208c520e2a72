export const PAPER = {
  title: "BoRA: Towards More Expressive Low-Rank Adaptation with Block Diversity",
  version: "the authors' preprint",
} as const;
