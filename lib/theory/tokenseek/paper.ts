export const PAPER = {
  title: "TokenSeek: Memory Efficient Fine Tuning via Instance-Aware Token Ditching",
  version: "the anonymous submission to ICLR 2026",
} as const;
