/** The shapes of data that several formats and sets of options share. */
import * as v from "valibot";

/** Whether a value is an object of named fields, and not a list or a date. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !ArrayBuffer.isView(value) &&
    !(value instanceof Date);
}

/** A schema's messages say what was wanted, as in "a whole number". */
export type Schema<T = unknown> = v.GenericSchema<unknown, T>;

/** Any object of named fields. */
export const RECORD: Schema<Record<string, unknown>> = v.custom<Record<string, unknown>, string>(
  isRecord,
  "an object",
);

/** Any text. */
export const TEXT: Schema<string> = v.string("text");

/** Text with more than spaces in it. */
export const WORDS: Schema<string> = v.pipe(TEXT, v.regex(/\S/, "text"));

/** 0, 1, 2, … */
export const NATURAL: Schema<number> = v.custom<number, string>(
  (value) => Number.isSafeInteger(value) && value as number >= 0,
  "a whole number",
);

/** 1, 2, 3, … */
export const POSITIVE_WHOLE: Schema<number> = v.pipe(NATURAL, v.minValue(1, "a whole number above 0"));

/** A list of any length. */
export function listOf<T>(item: Schema<T>): Schema<T[]> {
  return v.array(item, "a list");
}

/** An object with at least these fields. */
export function withFields(entries: v.ObjectEntries): Schema {
  return v.pipe(RECORD, v.looseObject(entries, "present"));
}

/** An object whose fields are all of one kind. */
export function recordOf(member: Schema): Schema {
  return v.pipe(RECORD, v.record(v.string(), member));
}

/** The path of the first fault in a value, and what belongs there. */
export function firstFault(schema: Schema, value: unknown): [path: string, wanted: string] | undefined {
  const [issue] = v.safeParse(schema, value, { abortEarly: true }).issues ?? [];
  return issue && [v.getDotPath(issue) ?? "", issue.message];
}
