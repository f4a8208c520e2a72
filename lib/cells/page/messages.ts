/**
 * What the page sends. Deno's kernel takes no comm messages, so each goes as a silent execute request, through
 * Jupyter's own server and login. That needs no port and works on a remote server. The `tunebook` kernel knows such a
 * request by its form, and answers it at once even while a cell runs.
 */

/** A field's new text, a request to be drawn with the value that it now has, or with neither a greeting. */
export interface ControlMessage {
  id: string;
  text?: string;
  redraw?: boolean;
  /** New each time the page is loaded. */
  page?: string;
  /** Whether the page has reconnected the outputs that it loaded from the file. */
  follows?: boolean;
}

/** The Run button of a lazy `cell()`. */
export interface DemandMessage {
  demand: string;
}

/** The messages that only the `tunebook` kernel takes. Each names notebook cells by their ids. */
export type NotebookMessage =
  | { run: string }
  /** The page's code cells, and those that it had before and has no longer. The reply lists the `known` ones, and those whose outputs go `elsewhere`. */
  | { cells: string[]; deleted: string[] }
  /** Makes this request the one to which a cell's outputs belong. */
  | { attach: string; source: string };

export type PageMessage = ControlMessage | DemandMessage | NotebookMessage;

/** The code of a request is this, a message as JSON, and ")". */
export const CALL = 'globalThis[Symbol.for("tunebook.controls")](';

/** The message that the code of an execute request carries, if it is one. */
export function pageMessageIn(code: string): PageMessage | undefined {
  if (!code.startsWith(CALL) || !code.endsWith(")")) return undefined;
  try {
    const message = JSON.parse(code.slice(CALL.length, -1));
    return Object(message) === message ? message : undefined;
  } catch {
    return undefined;
  }
}

/** Why a control or button cannot act. The page knows each reason by the error's name. */
export function refusal(name: "Reloaded" | "Undefined"): Error {
  const message = name === "Reloaded"
    ? "This page no longer follows the kernel"
    : "This is no longer defined";
  return Object.assign(new Error(message), { name });
}
