/**
 * What HTML views are made of. Their structure carries the meaning and styles only polish it, since GitHub
 * strips styles. They take their text colour from the page, so they suit any theme.
 */
import { Displayable } from "../charts/displayable.ts";
import { type Markup, printable, tag } from "../markup.ts";

export const HAIRLINE = "1px solid rgba(128,128,128,0.3)";

/** A display with an HTML form and a text form. */
export class View extends Displayable {
  readonly #text: string;

  /** Views come from `table` and its kin. */
  constructor(readonly html: Markup, text: string) {
    super();
    this.#text = printable(text);
  }

  /** The form for terminals. */
  toString(): string {
    return this.#text;
  }
}

export function heading(...content: unknown[]): Markup {
  return tag("h3", { style: "margin:0 0 4px;font-size:17px;font-weight:600" }, content);
}

/** A quiet line of context. */
export function note(...content: unknown[]): Markup {
  return tag("p", { style: "margin:4px 0 10px;font-size:13px;opacity:0.75" }, content);
}

export function figure(display: Displayable): Markup {
  return tag("div", { style: "margin:12px 0 0" }, display.html);
}

/** A bordered panel, with a stripe of `accent` down its left side. */
export function card(content: unknown, accent?: string): Markup {
  const stripe = accent ? `;border-left:4px solid ${accent}` : "";
  const style =
    `max-width:860px;padding:16px 20px;line-height:1.5;overflow-wrap:break-word;border-radius:8px;border:${HAIRLINE}`;
  return tag("div", { style: style + stripe }, content);
}
