/**
 * Observable Plot, with a `plot` that needs no document, so that examples from its gallery run unchanged.
 *
 * @module
 * @ignore
 */
export * from "@observablehq/plot";
export { plot } from "./plot.ts";
