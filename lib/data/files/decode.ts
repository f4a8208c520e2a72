import { quoted } from "../cells.ts";
import { faultAt } from "../table.ts";

/** Whether `bytes` begin with `mark`, a string of one character per byte. */
export function startsWith(bytes: Uint8Array, mark: string): boolean {
  return [...mark].every((character, i) => bytes[i] === character.charCodeAt(0));
}

/** The number of the line that holds `text[index]`. */
export function lineAt(text: string, index = text.length): number {
  let line = 1;
  for (let i = text.indexOf("\n"); i >= 0 && i < index; i = text.indexOf("\n", i + 1)) line++;
  return line;
}

/** The encoding that a byte-order mark announces, or UTF-16 where every other byte is zero. */
function markedEncoding(bytes: Uint8Array): string | undefined {
  if (startsWith(bytes, "\xef\xbb\xbf")) return "utf-8";
  if (startsWith(bytes, "\xff\xfe")) return "utf-16le";
  if (startsWith(bytes, "\xfe\xff")) return "utf-16be";
  const zeros = [0, 0];
  bytes.subarray(0, 4096).forEach((byte, i) => zeros[i % 2] += Number(byte === 0));
  if (zeros[0] + zeros[1] < Math.max(3, Math.min(bytes.length, 4096) / 50)) return undefined;
  return zeros[1] > 4 * zeros[0] ? "utf-16le" : zeros[0] > 4 * zeros[1] ? "utf-16be" : undefined;
}

/** The encoding that an XML file declares, if it is a known one. */
function declaredEncoding(bytes: Uint8Array): string | undefined {
  const label = /^<\?xml[^>]*encoding=["']([\w-]+)/.exec(new TextDecoder().decode(bytes.subarray(0, 100)))
    ?.[1];
  return label && !/^utf/i.test(label) && strictly(new Uint8Array(), label) === "" ? label : undefined;
}

function strictly(bytes: Uint8Array, encoding: string): string | undefined {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/**
 * Marks of another code page read as Windows-1252: unassigned bytes, the first bytes of Shift JIS kana, runs of
 * accents, symbols inside words.
 */
const NOT_WESTERN =
  /[\x80-\x9f]|(?:[‚ƒ].){3}|[À-ÿ]{4}|[\xa1-ÿ]{6}|[a-z][À-ÖØ-ÞŠŽŒŸƒ‡ˆ‰]|[a-z][¹³±¶¼¾¿‚„][a-z]/;

function decodeUnmarked(bytes: Uint8Array, name: string): string {
  const lossy = new TextDecoder().decode(bytes);
  const [broken, sound] = [/\ufffd+/g, /[^\0-\x7f\ufffd]/g].map((kind) =>
    lossy.length - lossy.replace(kind, "").length
  );
  if (sound >= broken) {
    throw faultAt(
      `line ${lineAt(lossy, lossy.indexOf("\ufffd"))} of ${name}`,
      'it is not UTF-8, though other parts are, so save the file again as UTF-8 or set "encoding"',
    );
  }
  const text = new TextDecoder("windows-1252").decode(bytes);
  const odd = text.search(NOT_WESTERN);
  if (odd < 0) return text;
  throw faultAt(
    `line ${lineAt(text, odd)} of ${name}`,
    `it is not UTF-8, and as Windows-1252 it reads ${quoted(text.slice(Math.max(0, odd - 8), odd + 12))}, ` +
      'so set "encoding" (such as windows-1252, windows-1251, shift_jis or macintosh) or save it as UTF-8',
  );
}

/** A file's text with "\n" line ends, and a note on any encoding but UTF-8. */
export function decode(bytes: Uint8Array, name: string, given?: string): { text: string; notes: string[] } {
  const marked = markedEncoding(bytes);
  const stated = marked ?? given ?? declaredEncoding(bytes);
  const notes = stated && stated !== "utf-8" ? [`Read ${name} as ${stated}`] : [];
  refuseBinary(new TextDecoder(stated).decode(bytes.subarray(0, 4096)), name);
  let text = strictly(bytes, stated ?? "utf-8");
  if (text === undefined && stated) {
    const lossy = new TextDecoder(stated).decode(bytes);
    throw faultAt(
      `line ${lineAt(lossy, lossy.indexOf("\ufffd"))} of ${name}`,
      `it is not valid ${stated}, so ${marked ? "" : 'correct "encoding" or '}save the file again as UTF-8`,
    );
  }
  if (text === undefined) {
    text = decodeUnmarked(bytes, name);
    notes.push(`Read ${name} as windows-1252, since it is not UTF-8; set "encoding" if accents look wrong`);
  }

  // Files joined end to end keep their marks, fixed-width exports pad with NUL, and DOS tools end a file with Ctrl-Z.
  text = text.replace(/^\ufeff+/gm, "").replaceAll("\0", "").replace(/\r\r?\n/g, "\n");
  if (text.endsWith("\x1a")) text = text.slice(0, -1);
  const classicMac = text.length - text.replaceAll("\r", "").length >= lineAt(text);
  return { text: classicMac ? text.replaceAll("\r", "\n") : text, notes };
}

function refuseBinary(start: string, name: string): void {
  const controls = [...start].filter((character) => character > "\0" && character < "\t").length;
  const utf32 = /^(?:[^\0]\0|\0[^\0]){4}|^\0/.test(start);
  if (controls <= start.length / 100 && !utf32) return;
  throw faultAt(name, "it is not text in UTF-8 or UTF-16, so save it as CSV, JSON or Parquet");
}
