import { TunebookError } from "../base/errors.ts";

/** The values of repeated `--set key=value` flags, as text. Each option parses its own. */
export function assignments(given: readonly string[]): Record<string, string> {
  return Object.fromEntries(given.map((text) => {
    const at = text.indexOf("=");
    if (at < 1) throw new TunebookError(`--set needs key=value, not ${JSON.stringify(text)}`);
    return [text.slice(0, at).trim(), text.slice(at + 1)];
  }));
}
