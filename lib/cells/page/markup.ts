/** The markup that brings the scripts of this folder into a page. */
import { html, Markup } from "../markup.ts";
import { CONTROL } from "./control.ts";
import { FOLLOW } from "./follow.ts";
import { LINK } from "./link.ts";
import type { DemandMessage, NotebookMessage } from "./messages.ts";

const BUTTONS = `
for (const button of document.querySelectorAll("button[data-tunebook-run]:not([data-claimed])")) {
  button.dataset.claimed = "";
  linkTo(button.dataset.kernel).then(async (link) => {
    if (!link) return;
    const message = JSON.parse(button.dataset.tunebookRun);
    button.onclick = async () => {
      button.disabled = true;
      const reply = await link.send(message);
      if (reply.status !== "ok") button.replaceWith(reasonIn(reply) + ". ");
    };
    button.disabled = false;
    if (message.run) follow(button.dataset.kernel);
  });
}`;

/** The parts in a scope of their own, without their comments and indentation. */
export function program(...parts: string[]): string {
  return `(() => {${parts.join("\n").replace(/^ *(\/\/.*\n)?/gm, "").replace(/ \/\/ .*/g, "")}})()`;
}

export function script(...parts: string[]): Markup {
  return new Markup(`<script>${program(...parts)}</script>`);
}

/** @param id A UUID. */
export function controlScript(id: string, canFollow: boolean): Markup {
  return canFollow
    ? script(LINK, FOLLOW, CONTROL, `connect("${id}", follow)`)
    : script(LINK, CONTROL, `connect("${id}")`);
}

/** @param kernelId A UUID. */
export function followProgram(kernelId: string): string {
  return program(LINK, FOLLOW, `follow("${kernelId}")`);
}

/** A button that sends `message`. It stays disabled where no server runs the kernel. */
export function runButton(kernelId: string, message: DemandMessage | NotebookMessage): Markup {
  const target = kernelId && html`data-tunebook-run="${JSON.stringify(message)}" data-kernel="${kernelId}"`;
  const code = kernelId && ("run" in message ? script(LINK, FOLLOW, BUTTONS) : script(LINK, BUTTONS));
  return html`<button type="button" style="margin-right: 0.6em" ${target} disabled>Run</button>${code}`;
}
