export { type ModelOutline, modelView } from "./model.ts";
export { progressLine, type ProgressOptions, progressView } from "./progress.ts";
export { htmlReport, type Report, type ReportSection } from "./report.ts";
export { type RunRecord, runTable, runView } from "./runs.ts";
export { type Column, table, type TableOptions } from "./table.ts";
export { verdictCard, verdictTable } from "./verdicts.ts";
export { View } from "./view.ts";
