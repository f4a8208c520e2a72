export const PAPER = {
  title: "Zoop it! Efficient Zero-Order Optimization with Output Perturbation",
  version: "anonymous ICML submission",
} as const;
