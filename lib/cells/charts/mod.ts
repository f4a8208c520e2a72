export { barChart, type BarOptions } from "./bars.ts";
export { Chart, type PngOptions } from "./chart.ts";
export { measuredVsPredicted } from "./claims.ts";
export { accuracyVsCost, type CostOptions, memoryBreakdown } from "./costs.ts";
export { Displayable, type MimeBundle } from "./displayable.ts";
export { graphChart, type GraphNode } from "./graph.ts";
export { heatMap, type HeatMapOptions } from "./heat-map.ts";
/** Observable Plot, with a `plot` that needs no document. */
export * as Plot from "./observable.ts";
export { plot } from "./plot.ts";
export { lineChart, scatterChart, type ScatterOptions, type XYOptions } from "./rows.ts";
export type { ChartOptions } from "./series.ts";
export { spectrum, type SpectrumOptions } from "./spectrum.ts";
export { highlightTokens, type ScoredToken, type TokenOptions } from "./tokens.ts";
export { type TrainingCurveOptions, trainingCurves } from "./training.ts";
