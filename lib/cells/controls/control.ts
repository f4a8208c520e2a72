import { DISPLAY, type MimeBundle, NO_MATH } from "../kernel/bundle.ts";
import { inKernel, LiveDisplay } from "../kernel/live.ts";
import { html, Markup } from "../markup.ts";
import { refuseInsideCell } from "../reactive/cell.ts";
import { nodeNamed, nodes } from "../reactive/graph.ts";
import { assign, defineInput, type Input } from "../reactive/input.ts";
import type { Node, NodeView } from "../reactive/node.ts";
import { kernelId } from "./kernel_id.ts";
import { PAGE_SCRIPT } from "./page.ts";
import type { Widget } from "./widget.ts";

/** What a control's script sends: a field's new text, or a request to be drawn with the value it now has. */
interface PageMessage {
  id: string;
  text?: string;
  redraw?: boolean;
}

const COMPACT_SCRIPT = PAGE_SCRIPT.replace(/^ *(\/\/.*\n)?/gm, "");

/** A control's output. */
class ControlView implements NodeView {
  /** New for each definition, so that a field left from an earlier one, or an earlier kernel, sets nothing. */
  readonly id = crypto.randomUUID();
  #fromPage = false;

  constructor(readonly node: Node, readonly widget: Widget<unknown>, readonly display: LiveDisplay) {}

  receive({ text, redraw }: PageMessage): void {
    if (redraw) return this.changed();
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
    const { id, widget, node: { name, value } } = this;
    const variable = /^[A-Za-z_$][\w$]*$/.test(name) ? name : "control";
    const code = `await ${variable}.${widget.call(value)}`;
    const kernel = kernelId();
    const script = new Markup(`<script>(${COMPACT_SCRIPT})("${id}")</script>`);
    const readout = widget.readout && html`<output>${widget.text(value)}</output>`;
    const hint = `${
      widget.readout ? "" : `Now ${widget.text(value)}. `
    }Not connected to a kernel: change it with`;
    const page = html`
      <div class="${NO_MATH}" ${kernel && html`data-tunebook-control="${id}" data-kernel="${kernel}"`}>
        <label style="display: inline-flex; align-items: center; gap: 0.6em; margin-right: 1em">
          <span style="min-width: 5em">${widget.label}</span> ${widget.field(value)} ${readout}
        </label>
        <small>${hint} <code>${code}</code></small>
      </div>
      ${kernel && script}
    `;
    return {
      "text/plain": `${widget.label}: ${widget.text(value)} (change it with ${code})`,
      "text/html": page.source.replace(/^\s+</gm, "<").trim(),
    };
  }
}

function receive(message: PageMessage): void {
  for (const { view } of nodes.values()) {
    if (view instanceof ControlView && view.id === message.id) return view.receive(message);
  }
  throw new Error("This control is no longer defined");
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
  const view = new ControlView(node, widget, display);
  if (inKernel()) Object.assign(globalThis, { [Symbol.for("tunebook.controls")]: receive });
  display.moveHere();
  defineInput(handle, value, widget.accept, view);
  return handle;
}
