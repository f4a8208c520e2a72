/**
 * The forms of one output, by MIME type.
 *
 * @internal
 */
export type MimeBundle = Record<string, unknown>;

/** The method by which a value gives Deno's kernel its {@link MimeBundle}. */
export const DISPLAY: unique symbol = Symbol.for("Jupyter.display");

/** The classes that keep MathJax from reading text with dollar signs as a formula. */
export const NO_MATH = "tex2jax_ignore mathjax_ignore";

/** Whether a value has the shape of a TensorFlow.js tensor. */
export function isTensor(value: unknown): value is { id: number; dtype: string; shape: number[] } {
  return typeof value === "object" && value !== null && "dataId" in value && "shape" in value;
}

/** A value's own bundle, or else its text, which front ends never read as markup. */
export function bundleOf(value: unknown): MimeBundle | Promise<MimeBundle> {
  const display = (value as { [DISPLAY]?: () => MimeBundle | Promise<MimeBundle> } | undefined)?.[DISPLAY];
  if (typeof display === "function") return display.call(value);
  if (typeof value === "string") return { "text/plain": value };
  if (isTensor(value)) return { "text/plain": `Tensor ${value.dtype} [${value.shape.join(", ")}]` };
  return { "text/plain": Deno.inspect(value, { colors: false }) };
}

/** One line for anything that was thrown. */
export function describeError(error: unknown): string {
  return error instanceof Error ? `${error.name}: ${error.message}` : `Error: ${Deno.inspect(error)}`;
}
