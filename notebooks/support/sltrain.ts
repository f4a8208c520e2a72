/** The experiments of the SLTrain notebook. */
export { layerCosts, paperAccounts } from "./sltrain/memory.ts";
export { measuredPeaks, plannedPeaks } from "./sltrain/peaks.ts";
export { comparePretraining, llamaSize, perplexityRows, pretrain, sonnets } from "./sltrain/pretraining.ts";
export {
  composition,
  minilmWeight,
  randomSpectra,
  residualStudy,
  residualSummary,
  trainedSpectra,
  truncationStudy,
} from "./sltrain/spectra.ts";
