/** The experiments of the TokenSeek notebook. */
export { memoryByBatch, stepBytes } from "./tokenseek/memory.ts";
export { parameterShares } from "./tokenseek/printed.ts";
export { gradientPaths, marked, scoreText } from "./tokenseek/scores.ts";
export { decoderScale, pairedDifference, resultsOf } from "./tokenseek/top.ts";
