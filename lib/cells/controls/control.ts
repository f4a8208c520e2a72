import { DISPLAY, type MimeBundle, NO_MATH } from "../kernel/bundle.ts";
import { host } from "../kernel/host.ts";
import { kernelId } from "../kernel/kernel_id.ts";
import { hurryNextFrames, LiveDisplay } from "../kernel/live.ts";
import { html } from "../markup.ts";
import { controlScript } from "../page/markup.ts";
import { type ControlMessage, refusal } from "../page/messages.ts";
import { refuseInsideCell } from "../reactive/cell.ts";
import { nodeNamed } from "../reactive/graph.ts";
import { assign, defineInput, type Input } from "../reactive/input.ts";
import type { Node, NodeView } from "../reactive/node.ts";
import type { Widget } from "./widget.ts";

/** A control's output. */
class ControlView implements NodeView {
  /** New for each definition, so that a field left from an earlier one, or an earlier kernel, sets nothing. */
  readonly id = crypto.randomUUID();
  #fromPage = false;
  /** The page that the control was drawn in. */
  #page?: string;

  constructor(
    readonly node: Node,
    readonly widget: Widget<unknown>,
    readonly display: LiveDisplay,
    readonly initial: unknown,
  ) {}

  receive({ text, redraw, page, follows }: ControlMessage): void {
    this.#page ??= page;
    if (page !== this.#page && !follows) throw refusal("Reloaded");
    if (redraw) return this.changed();
    if (text === undefined) return;
    hurryNextFrames();
    this.#fromPage = true; // Redrawing now would take the field from under the pointer.
    try {
      assign(this.node, this.widget.fromPage(String(text), this.node.value));
    } finally {
      this.#fromPage = false;
    }
  }

  changed(): void {
    if (!this.#fromPage) this.display.show(this);
  }

  frame(): void {}

  flush(): Promise<void> {
    return this.display.flush();
  }

  [DISPLAY](): MimeBundle {
    const { id, widget, node: { name, value, variable } } = this;
    const code = variable && `await ${variable}.${widget.call(value)}`;
    const kernel = kernelId();
    const readout = widget.readout && html`<output>${widget.text(value)}</output>`;
    const hint = `${widget.readout ? "" : `Now ${widget.text(value)}. `}Not connected to a kernel`;
    const page = html`
      <div class="${NO_MATH}" ${kernel &&
        html`data-tunebook-control="${id}" data-kernel="${kernel}" data-name="${name}"`}>
        <label style="display: inline-flex; align-items: center; gap: 0.6em; margin-right: 1em">
          <span style="min-width: 5em">${widget.label}</span> ${widget.field(value)} ${readout}
        </label>
        <small>${hint}${code && html`: change it with <code>${code}</code>`}</small>
      </div>
      ${kernel && controlScript(id, host !== undefined)}
    `;
    return {
      "text/plain": `${widget.label}: ${widget.text(value)}${code ? ` (change it with ${code})` : ""}`,
      "text/html": page.source.replace(/^\s+</gm, "<").trim(),
    };
  }
}

/** A cell that reruns because of another keeps the user's choice, if the control can still hold it. */
function keptValue<T>(node: Node, widget: Widget<T>, initial: T): T {
  if (!host?.isRerun || !(node.view instanceof ControlView) || node.value === node.view.initial) {
    return initial;
  }
  try {
    return widget.accept(node.value);
  } catch {
    return initial;
  }
}

/** Defines an input and shows its control. `makeHandle` is called only once `initial` is known to be valid. */
export function defineControl<T, Handle extends Input<T>>(
  makeHandle: () => Handle,
  widget: Widget<T>,
  initial: unknown,
): Handle {
  refuseInsideCell("Defining a control", "define it at the top level");
  const value = widget.accept(initial);
  const handle = makeHandle();
  const node = nodeNamed(handle.name);
  const display = node.view instanceof ControlView
    ? node.view.display
    : new LiveDisplay({ standalone: true });
  const kept = keptValue(node, widget, value);
  const view = new ControlView(node, widget, display, value);
  display.moveHere();
  defineInput(handle, kept, widget.accept, view);
  return handle;
}
