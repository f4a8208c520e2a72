/** The experiments of the NanoAdam notebook. */
export { forgettingOf, forgettingRow, sourceScale } from "./nanoadam/forgetting.ts";
export { decoderViews, gradientsAndWeights, shiftBySize, snapshotsOf } from "./nanoadam/gradients.ts";
export { measuredMemory, printedStateBytes } from "./nanoadam/memory.ts";
export { neuronsOf, toyRuns, toyTable } from "./nanoadam/toy.ts";
export { keepingTrials, traced } from "./nanoadam/training.ts";
