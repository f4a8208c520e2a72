import { distance } from "fastest-levenshtein";

/** A fault that the user can mend. Its message names the cause and the fix; commands print it as one line. */
export class TunebookError extends Error {
  /** Tells it from other errors in a log. */
  override name = "TunebookError";
}

/** The candidate that needs the fewest edits to become `name`, ignoring case. "options.rank" is near "rank". */
export function nearest(name: string, candidates: Iterable<string>): string | undefined {
  const from = (text: string): number => distance(String(name).toLowerCase(), text.toLowerCase());
  const edits = (candidate: string): number =>
    Math.min(from(candidate), from(candidate.replace(/^options\./, "")) + 0.5);
  return [...candidates].sort((a, b) => edits(a) - edits(b))[0];
}

/** The error for a name that is not among `valid`, with the nearest one that is. */
export function unknownName(kind: string, name: string, valid: Iterable<string>): TunebookError {
  const guess = nearest(name, valid);
  const hint = guess === undefined ? "there are none" : `did you mean "${guess}"?`;
  return new TunebookError(`Unknown ${kind} ${JSON.stringify(name)}: ${hint}`);
}

/** Reads `table[name]`, or throws {@link unknownName}. */
export function lookUp<T>(kind: string, name: string, table: Readonly<Record<string, T>>): T {
  if (!Object.hasOwn(table, name)) throw unknownName(kind, name, Object.keys(table));
  return table[name];
}
