/** The experiments of the SLTrain notebook. */
export { layerCosts, modelMemory, paperAccounts } from "./sltrain/memory.ts";
export { comparePretraining, perplexityRows, pretrain, sonnets } from "./sltrain/pretraining.ts";
export {
  composition,
  minilmWeight,
  randomSpectra,
  residualStudy,
  trainedSpectra,
  truncationStudy,
} from "./sltrain/spectra.ts";
