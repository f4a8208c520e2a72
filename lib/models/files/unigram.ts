/** Unigram tokenizers: how they cut a word, SentencePiece's own file, and the classes of `transformers` that use them. */
import { Buffer } from "node:buffer";
import { TunebookError } from "../../base/errors.ts";
import { cutShort, readRange, refuseLookalike, sizeOf } from "./disk.ts";
import { type Json, MAX_TEXT_BYTES } from "./json.ts";
import { addedToken, type Definition, definition } from "./tokenizer_recipes.ts";

type Piece = [text: string, score: number];

/** How far below the rarest piece an unknown character scores. */
const UNKNOWN_PENALTY = 10;

/** Cuts a word into the pieces whose scores sum highest. Unknown characters in a row become one token. */
export function unigramCutter(model: Json, ids: ReadonlyMap<string, number>): (word: string) => number[] {
  const { vocab, unk_id: unknown, byte_fallback: spellsBytes } = model as {
    vocab: Piece[];
    unk_id: number;
    byte_fallback?: boolean;
  };
  if (!Number.isInteger(unknown) || !vocab[unknown]) throw new Error("it has no unknown token");
  const own = new Map(vocab.map(([text], id) => [text, id]));
  const longest = vocab.reduce((most, [text]) => Math.max(most, text.length), 2);
  const unknownScore = vocab.reduce((least, [, score]) => Math.min(least, score), Infinity) - UNKNOWN_PENALTY;
  const spelled = (text: string): number[] => {
    const bytes = Array.from(
      new TextEncoder().encode(text),
      (byte) => ids.get(`<0x${byte.toString(16).toUpperCase().padStart(2, "0")}>`),
    );
    return spellsBytes && !bytes.includes(undefined) ? bytes as number[] : [unknown];
  };
  return (word) => {
    const best: { score: number; start: number; id: number }[] = [{ score: 0, start: 0, id: unknown }];
    for (let start = 0, next = 0; start < word.length; start = next) {
      next = start + (word.codePointAt(start)! > 0xffff ? 2 : 1);
      for (let end = next; end <= Math.min(word.length, start + longest); end++) {
        const id = own.get(word.slice(start, end));
        if (id === undefined && end > next) continue;
        const score = best[start].score + (id === undefined ? unknownScore : vocab[id][1]);
        if (!best[end] || score > best[end].score) best[end] = { score, start, id: id ?? unknown };
      }
    }
    const found: number[][] = [];
    for (let end = word.length; end > 0;) {
      let { start, id } = best[end];
      while (id === unknown && start > 0 && best[start].id === unknown) start = best[start].start;
      id = own.get(word.slice(start, end)) ?? -1;
      found.push(id < 0 ? spelled(word.slice(start, end)) : [id]);
      end = start;
    }
    return found.reverse().flat();
  };
}

/** The fields of a protocol buffer, as [number, value]. A value is a whole number, or bytes. */
function fieldsOf(
  path: string,
  message: number | Uint8Array = new Uint8Array(),
): [number, number | Uint8Array][] {
  const damaged = (): never => {
    throw cutShort(path, "it is not a SentencePiece model");
  };
  const bytes = message instanceof Uint8Array ? message : damaged(),
    fields: [number, number | Uint8Array][] = [];
  let at = 0;
  const take = (length: number): Uint8Array =>
    at + length <= bytes.length ? bytes.subarray(at, at += length) : damaged();
  const whole = (): number => {
    for (let value = 0, shift = 0; shift < 70; shift += 7) {
      const [byte] = take(1);
      value += (byte & 127) * 2 ** shift;
      if (byte < 128) return value;
    }
    return damaged();
  };
  while (at < bytes.length) {
    const tag = whole(), wire = tag % 8;
    const value = wire === 0
      ? whole()
      : take(wire === 2 ? whole() : wire === 5 ? 4 : wire === 1 ? 8 : damaged());
    fields.push([Math.floor(tag / 8), value]);
  }
  return fields;
}

/** Reads the pieces and the table of characters of a SentencePiece file, such as DeBERTa's `spm.model`. */
export async function readSentencePiece(path: string): Promise<Definition> {
  const [UNKNOWN, CONTROL, USER_DEFINED] = [2, 3, 4], decoder = new TextDecoder("utf-8", { ignoreBOM: true });
  const bytes = await readRange(path, 0, Math.min(await sizeOf(path), MAX_TEXT_BYTES));
  refuseLookalike(path, bytes);
  const fields = fieldsOf(path, bytes),
    part = (number: number) => new Map(fieldsOf(path, fields.find(([n]) => n === number)?.[1]));
  if ((part(2).get(3) ?? 1) !== 1) {
    throw new TunebookError(
      `"${path}" is not a Unigram model: load it with AutoTokenizer and call save_pretrained(folder)`,
    );
  }
  const pieces = fields.filter(([number]) => number === 1).map(([, piece]) => {
    const own = new Map(fieldsOf(path, piece)), [text, score = new Uint8Array(4)] = [own.get(1), own.get(2)];
    if (!(text instanceof Uint8Array && score instanceof Uint8Array && score.length === 4)) {
      throw cutShort(path, "a piece has no text or score");
    }
    return { text: decoder.decode(text), score: new Float32Array(score.slice().buffer)[0], type: own.get(3) };
  });
  // The rules come last, so a file without them has lost its end.
  if (pieces.length === 0 || part(3).size === 0) throw cutShort(path, "it lacks its pieces or its rules");
  const table = part(3).get(2);
  return definition({
    added_tokens: pieces.flatMap(({ text, type }, id) =>
      type === CONTROL || type === USER_DEFINED
        ? [addedToken(id, text, type === CONTROL, { normalized: false })]
        : []
    ),
    normalizer: table instanceof Uint8Array && table.length > 0
      ? { type: "Precompiled", precompiled_charsmap: Buffer.from(table).toString("base64") }
      : null,
    model: {
      type: "Unigram",
      vocab: pieces.map(({ text, score }) => [text, score]),
      unk_id: pieces.findIndex(({ type }) => type === UNKNOWN),
    },
  });
}

/** The steps that the classes of DeBERTa and XLM-RoBERTa put around a vocabulary, whatever its file says. */
export function unigramSteps(
  family: "debertav2" | "xlmroberta",
  { normalizer }: Definition,
  given: Json,
): Partial<Definition> {
  const table = ((normalizer?.normalizers ?? [normalizer]) as (Json | null)[]).find((step) =>
    step?.type === "Precompiled"
  );
  const prepend_scheme = given.add_prefix_space !== false
    ? "always"
    : family === "debertav2"
    ? "first"
    : "never";
  const spaces = { type: "Metaspace", replacement: "▁", prepend_scheme, split: true };
  const words = (...first: Json[]): Json => ({ type: "Sequence", pretokenizers: [...first, spaces] });
  if (family === "xlmroberta") {
    return { normalizer: table ?? null, pre_tokenizer: words({ type: "WhitespaceSplit" }), decoder: spaces };
  }
  const strip = { type: "Strip", strip_left: false, strip_right: true };
  const toSpace = (Regex: string): Json => ({ type: "Replace", pattern: { Regex }, content: " " });
  const normalizers = [
    ...given.do_lower_case ? [{ type: "Lowercase" }] : [],
    ...table
      ? [table, strip, toSpace(" {2,}")]
      : [toSpace(String.raw`\s{2,}|[\n\r\t]`), { type: "NFC" }, strip],
  ];
  const punctuation = given.split_by_punct ? [{ type: "Punctuation", behavior: "Isolated" }] : [];
  return {
    normalizer: { type: "Sequence", normalizers },
    pre_tokenizer: words(...punctuation),
    decoder: spaces,
  };
}
