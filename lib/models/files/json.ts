import { TunebookError } from "../../base/errors.ts";
import { isRecord } from "../../base/schemas.ts";
import { readRange, refuseLookalike, sizeOf, writeAtomically } from "./disk.ts";

/**
 * A JSON object whose members are not yet checked.
 *
 * @internal
 */
export type Json = Record<string, unknown>;

/** The largest config or tokenizer file. The largest published tokenizers take about 35 MB. */
export const MAX_TEXT_BYTES = 256 * 2 ** 20;

/** Reads UTF-8 or UTF-16 text, with or without a byte-order mark. */
export async function readText(path: string): Promise<string> {
  const size = await sizeOf(path);
  if (size > MAX_TEXT_BYTES) {
    throw new TunebookError(
      `"${path}" has ${size} bytes, over the limit of 256 MiB: check that it is the right file`,
    );
  }
  const bytes = await readRange(path, 0, size);
  refuseLookalike(path, bytes);
  const [first, second] = bytes;
  const encoding = first === 0 || (first === 0xfe && second === 0xff)
    ? "utf-16be"
    : second === 0 || (first === 0xff && second === 0xfe)
    ? "utf-16le"
    : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new TunebookError(`"${path}" is not valid ${encoding.toUpperCase()} text: save it as UTF-8`);
  }
}

/** Reads a file that holds one JSON object, accepting the `NaN` and `Infinity` that Python writes. */
export async function readJson(path: string): Promise<Json> {
  const text = await readText(path);
  let value: unknown;
  try {
    value = parse(text);
  } catch (error) {
    const cause = text.trim() ? (error as Error).message.replace(/\s+/g, " ") : "it is empty";
    throw new TunebookError(`"${path}" is not valid JSON (${cause}): mend it or download it again`);
  }
  if (!isRecord(value)) throw new TunebookError(`"${path}" is not a JSON object: it should start with "{"`);
  return value;
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const mark = crypto.randomUUID();
    const marked = text.replace(
      /"(?:[^"\\]|\\.)*"|(-?Infinity|NaN)/g,
      (whole, number) => number ? `"${mark}${number}"` : whole,
    );
    if (marked === text) throw error;
    return JSON.parse(
      marked,
      (_, value) =>
        typeof value === "string" && value.startsWith(mark) ? Number(value.slice(mark.length)) : value,
    );
  }
}

/** The settings that `transformers` refuses unless they are written as floats, as in 30.0. */
const FLOATS =
  /(^|_)(factor|softcapping|range|eps|epsilon|std|theta|penalty|temperature|dropout|prob|pdrop|layerdrop|p)$/;

/** Writes a file of settings for Python, which tells 2 from 2.0. */
export function writeJson(path: string, value: unknown): Promise<void> {
  const text = JSON.stringify(value, null, 2)
    .replace(/^( *"(\w+)": -?\d+)(?=,?$)/gm, (line, _, key) => FLOATS.test(key) ? `${line}.0` : line)
    // A label may have any name, and its id is a whole number.
    .replace(/^ {2}"label2id": \{$[^]*?^ {2}\}/m, (labels) => labels.replace(/(\d)\.0(?=,?$)/gm, "$1"));
  return writeAtomically(path, [new TextEncoder().encode(`${text}\n`)]);
}
