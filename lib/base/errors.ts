import { distance } from "fastest-levenshtein";

/** A fault that the user can mend. Its message names the cause and the fix; commands print it as one line. */
export class TunebookError extends Error {
  /** Tells it from other errors in a log. */
  override name = "TunebookError";
}

/** The candidate that needs the fewest edits to become `name`, if they are few. "options.rank" is near "rank". */
export function nearest(name: string, candidates: Iterable<string>): string | undefined {
  const from = (text: string): number => distance(String(name).toLowerCase(), text.toLowerCase());
  const edits = (candidate: string): number =>
    Math.min(from(candidate), from(candidate.replace(/^options\./, "")) + 0.5);
  const [best] = [...candidates].sort((a, b) => edits(a) - edits(b));
  const allowed = Math.max(
    String(name).length > 2 ? 2 : 1,
    Math.max(String(name).length, best?.length ?? 0) / 3,
  );
  return best !== undefined && Math.floor(edits(best)) <= allowed ? best : undefined;
}

const MOST_LISTED = 20;

/** The error for a name that is not among `valid`, with one that is near or else with the choices. */
export function unknownName(kind: string, name: string, valid: Iterable<string>): TunebookError {
  const names = [...valid], guess = nearest(name, names);
  const choices = names.slice(0, MOST_LISTED).map((one) => JSON.stringify(one)).join(", ");
  const more = names.length > MOST_LISTED ? ` and ${names.length - MOST_LISTED} more` : "";
  const hint = guess
    ? `did you mean "${guess}"?`
    : choices
    ? `choose from ${choices}${more}`
    : "there are none";
  return new TunebookError(`Unknown ${kind} ${JSON.stringify(name)}: ${hint}`);
}

/** Reads `table[name]`, or throws {@link unknownName}. */
export function lookUp<T>(kind: string, name: string, table: Readonly<Record<string, T>>): T {
  if (!Object.hasOwn(table, name)) throw unknownName(kind, name, Object.keys(table));
  return table[name];
}
