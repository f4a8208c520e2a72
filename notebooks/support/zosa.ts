/** The experiments of ZOSA's notebook. */
export { meanFieldLoss } from "./zosa/functions.ts";
export { promptContenders, shortReviews } from "./zosa/prompts.ts";
export { ablationMeans, TABLE_1, TABLE_1_TASKS, whereAscentMattersMore, winners } from "./zosa/reported.ts";
export { compareOnFunctions, cosinesAlongRuns, valleyDrift } from "./zosa/synthetic.ts";
