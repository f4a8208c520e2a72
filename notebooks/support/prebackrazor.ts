/** The experiments of the PreBackRazor notebook. */
export { layerTimes, lossByTime, stepCosts } from "./prebackrazor/costs.ts";
export { BERT_RESULTS, recomputedFigures, VIT_RESULTS } from "./prebackrazor/printed.ts";
export { banditCurves, learnedProbabilities } from "./prebackrazor/sampling.ts";
