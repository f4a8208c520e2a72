import { describeError, DISPLAY, type MimeBundle, NO_MATH } from "../kernel/bundle.ts";
import { inKernel, LiveDisplay, render } from "../kernel/live.ts";
import { html, Markup } from "../markup.ts";
import type { Node, NodeView } from "./node.ts";

/** A run that ends sooner than this replaces the old output with no flicker in between. */
const NOTE_DELAY_MS = 400;

/** Marks a failed cell's output, so that the `notebooks` command does not save it as a good run. */
const FAILURE = "application/vnd.tunebook.failure+json";

/** What a cell without a current value says of itself. */
export function noteOn({ name, state, cause, error }: Node): string {
  const [self, other] = [JSON.stringify(name), JSON.stringify(cause.name)];
  switch (state) {
    case "error":
      return `${self} failed. ${describeError(error)}`;
    case "blocked":
      return `${self} is blocked because ${other} ${cause.state === "stopped" ? "was stopped" : "failed"}`;
    case "stale":
      return `${self} is stale: await ${
        cause.name === name ? "its get()" : `get() on it or on ${other}`
      } to run it`;
    case "stopped":
      return `${self} was stopped: await its get() to run it again`;
    default:
      return `Computing ${self}…`;
  }
}

function dimmed(bundle: MimeBundle): Markup {
  const { "text/html": page, "image/svg+xml": svg, "text/plain": text } = bundle;
  const body = page
    ? new Markup(String(page))
    : svg
    ? html`<img alt="${text}" src="data:image/svg+xml,${encodeURIComponent(String(svg))}">`
    : html`<pre>${text}</pre>`;
  return html`<div style="opacity: 0.45">${body}</div>`;
}

/** A note, over the dimmed output that is now out of date. */
export function noteBundle(node: Node, outdated?: MimeBundle): MimeBundle {
  const note = noteOn(node);
  const style = node.state === "error" ? "color: var(--jp-error-color1, #d32f2f)" : "font-style: italic";
  const line = html`<div style="white-space: pre-wrap; ${style}">${note}</div>`;
  const page = html`<div class="${NO_MATH}">${line}${outdated && dimmed(outdated)}</div>`;
  const failure = node.state === "error" && { [FAILURE]: { cell: node.name } };
  return { "text/plain": note, "text/html": page.source, ...failure };
}

/** A cell's output: its value, the frames of work inside it, or a note on why it has neither. */
export class CellOutput implements NodeView {
  readonly #display = new LiveDisplay({ standalone: true });
  readonly #node: Node;
  /** The last value or frame drawn. It is kept as a bundle because the value itself may since have been freed. */
  #drawn?: MimeBundle | Promise<MimeBundle>;
  #framed = false;
  #noteTimer?: ReturnType<typeof setTimeout>;

  constructor(node: Node) {
    this.#node = node;
  }

  /** Claims a place in the running notebook cell. */
  place(): void {
    this.#drawn = undefined;
    this.#display.moveHere();
    this.#display.show({ [DISPLAY]: () => noteBundle(this.#node) });
  }

  changed(): void {
    if (!inKernel()) return;
    const { state, value, hasValue, options } = this.#node;
    if (state === "pending" || state === "running") {
      this.#framed = false;
      this.#noteTimer ??= setTimeout(() => this.#note(), NOTE_DELAY_MS);
    } else if (!hasValue) {
      if (state === "error" || state === "blocked") this.#drawn = undefined;
      this.#note();
    } else if (value !== undefined && !options.hidden) {
      this.#draw(() => value);
    } else if (!this.#framed || options.hidden) {
      this.#draw("");
    }
  }

  frame(frame: unknown): void {
    this.#framed = true;
    this.#draw(frame);
  }

  flush(): Promise<void> {
    return this.#display.flush();
  }

  #draw(frame: unknown): void {
    this.#show(() => this.#drawn = render(frame));
  }

  #note(): void {
    this.#show(async () => noteBundle(this.#node, await this.#drawn));
  }

  #show(bundle: () => MimeBundle | Promise<MimeBundle>): void {
    clearTimeout(this.#noteTimer);
    this.#noteTimer = undefined;
    this.#display.show({ [DISPLAY]: bundle });
  }
}
