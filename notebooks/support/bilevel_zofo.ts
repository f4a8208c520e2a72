/** The experiments of the Bilevel ZOFO notebook. */
export { adapterSizes, stepCosts } from "./bilevel_zofo/costs.ts";
export { metaLearning } from "./bilevel_zofo/meta.ts";
export { penalisedPaths } from "./bilevel_zofo/paths.ts";
export { printedAverages } from "./bilevel_zofo/printed.ts";
export { ablate, bilevel, firstBlock } from "./bilevel_zofo/single.ts";
