export const PAPER = {
  title: "NEAT: Nonlinear Parameter-efficient Adaptation of Pre-trained Models",
  version: "the anonymous ACL submission",
} as const;
