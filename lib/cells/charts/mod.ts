export { Chart } from "./chart.ts";
export { Displayable, type MimeBundle } from "./displayable.ts";
export { graphChart, type GraphNode } from "./graph.ts";
export { Plot, plot } from "./plot.ts";
export { spectrum, type SpectrumOptions } from "./spectrum.ts";
