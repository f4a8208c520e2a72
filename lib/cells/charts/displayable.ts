import { type Markup, tag } from "../markup.ts";
import { HOVER } from "../page/hover.ts";
import { script } from "../page/markup.ts";

/**
 * One output in each form that a front end may choose from.
 *
 * @internal
 */
export interface MimeBundle {
  "text/plain": string;
  [mimeType: string]: string;
}

/**
 * Something that shows itself as a notebook cell's last value and prints as text in a terminal.
 *
 * @internal
 */
export abstract class Displayable {
  /** The HTML form. It holds no script, style sheet or inline SVG, which notebook viewers strip. */
  abstract get html(): Markup;

  /** The plain text form. */
  abstract toString(): string;

  bundle(): MimeBundle {
    // These classes keep MathJax from reading a label with dollar signs as a formula.
    const { html } = this;
    const hover = html.source.includes(' data-tunebook-spots="') && script(HOVER);
    const page = tag("div", { class: "tex2jax_ignore mathjax_ignore" }, html, hover);
    return { "text/html": page.source, "text/plain": this.toString() };
  }

  [Symbol.for("Jupyter.display")](): MimeBundle {
    return this.bundle();
  }

  [Symbol.for("Deno.customInspect")](): string {
    return this.toString();
  }
}
