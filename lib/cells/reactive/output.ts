import { stripVTControlCharacters } from "node:util";
import { describeError, DISPLAY, type MimeBundle, NO_MATH } from "../kernel/bundle.ts";
import { kernelId } from "../kernel/kernel_id.ts";
import { inKernel, LiveDisplay, render } from "../kernel/live.ts";
import { html, Markup } from "../markup.ts";
import { runButton } from "../page/markup.ts";
import type { Node, NodeView } from "./node.ts";

/** A run that ends sooner than this replaces the old output with no flicker in between. */
const NOTE_DELAY_MS = 400;

/** Marks a failed cell's output, so that the `notebooks` command does not save it as a good run. */
const FAILURE = "application/vnd.tunebook.failure+json";

/** A run keeps the end of what it prints. */
const MOST_LOG_CHARACTERS = 20_000;

/** What a cell without a current value says of itself. */
export function noteOn({ name, state, cause, error, variable, outdatedBy, runs }: Node): string {
  const [self, other] = [JSON.stringify(name), JSON.stringify(cause.name)];
  const ask = variable ? `await ${variable}.get()` : "await its get()";
  const change = runs > 0 && outdatedBy.name !== name
    ? `${JSON.stringify(outdatedBy.name)} changed and `
    : "";
  switch (state) {
    case "error":
      return `${self} failed. ${describeError(error)}`;
    case "blocked":
      return `${self} is blocked because ${other} ${
        cause.removed ? "is no longer defined" : cause.state === "stopped" ? "was stopped" : "failed"
      }`;
    case "stale":
      return `${self} is stale because ${change}${
        cause.name === name ? "it" : other
      } is lazy: ${ask} to run it`;
    case "stopped":
      return `${self} was stopped: ${ask} to run it again`;
    default:
      return `Computing ${self}…`;
  }
}

function markupOf(bundle: MimeBundle): Markup {
  const { "text/html": page, "image/svg+xml": svg, "image/png": png, "text/plain": text } = bundle;
  if (page) return new Markup(String(page));
  if (svg) return html`<img alt="${text}" src="data:image/svg+xml,${encodeURIComponent(String(svg))}">`;
  if (png) return html`<img alt="${text}" src="data:image/png;base64,${png}">`;
  return html`<pre>${text ?? bundle["text/markdown"]}</pre>`;
}

/** What a run printed, above the rest of its output. */
function withLog(log: string, bundle: MimeBundle): MimeBundle {
  if (log === "") return bundle;
  const printed =
    html`<pre class="${NO_MATH}" style="font-family: var(--jp-code-font-family); margin: 0">${log}</pre>`;
  const page = html`<div class="${NO_MATH}">${printed}${markupOf(bundle)}</div>`;
  return { ...bundle, "text/plain": log + (bundle["text/plain"] ?? ""), "text/html": page.source };
}

/** A note, over the dimmed output that is now out of date. */
export function noteBundle(node: Node, outdated?: MimeBundle): MimeBundle {
  const note = noteOn(node);
  const style = node.state === "error" ? "color: var(--jp-error-color1, #d32f2f)" : "font-style: italic";
  const button = (node.state === "stale" || node.state === "stopped") &&
    runButton(kernelId(), { demand: node.name });
  const line = html`<div>${button}<span style="white-space: pre-wrap; ${style}">${note}</span></div>`;
  const dimmed = outdated && html`<div style="opacity: 0.45">${markupOf(outdated)}</div>`;
  const page = html`<div class="${NO_MATH}">${line}${dimmed}</div>`;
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
  /** What the latest run has printed. */
  #log = "";
  /** Draws the latest run's output below its log. */
  #current?: () => MimeBundle | Promise<MimeBundle>;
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
      this.#log = "";
      this.#current = undefined;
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

  log(text: string): void {
    this.#log = (this.#log + stripVTControlCharacters(text)).slice(-MOST_LOG_CHARACTERS);
    this.#show(this.#current ?? (() => withLog(this.#log, noteBundle(this.#node))));
  }

  flush(): Promise<void> {
    return this.#display.flush();
  }

  #draw(frame: unknown): void {
    let bundle: MimeBundle | Promise<MimeBundle> | undefined;
    this.#current = () => {
      const log = this.#log;
      bundle ??= render(frame);
      return this.#drawn = bundle instanceof Promise
        ? bundle.then((data) => withLog(log, data))
        : withLog(log, bundle);
    };
    this.#show(this.#current);
  }

  #note(): void {
    const log = this.#node.state === "error" ? this.#log : "";
    this.#show(async () => withLog(log, noteBundle(this.#node, await this.#drawn)));
  }

  #show(bundle: () => MimeBundle | Promise<MimeBundle>): void {
    clearTimeout(this.#noteTimer);
    this.#noteTimer = undefined;
    this.#display.show({ [DISPLAY]: bundle });
  }
}
