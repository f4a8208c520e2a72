/** SentencePiece's table of replacements, which a `tokenizer.json` calls "Precompiled". */
import { Buffer } from "node:buffer";

/** The Rust library tries a whole grapheme first only if it has fewer bytes than this. */
const SHORT_GRAPHEME = 6;

/** The normaliser of a table in base 64: the size of a double-array trie, the trie, and the texts that it points to. */
export function charsmapNormalizer(base64: string): (text: string) => string {
  const bytes = new Uint8Array(Buffer.from(base64, "base64"));
  const size = bytes.length < 4 ? Infinity : new DataView(bytes.buffer).getUint32(0, true);
  if (size % 4 !== 0 || 4 + size > bytes.length) throw new Error("its table of characters is damaged");
  const units = new Uint32Array(bytes.buffer, 4, size / 4), texts = bytes.subarray(4 + size);
  const offsetAt = (node: number): number => units[node] >>> 10 << ((units[node] & 512) >>> 6);
  const [encoder, decoder] = [new TextEncoder(), new TextDecoder("utf-8", { ignoreBOM: true })];

  /** What replaces the shortest start of `key` that the table has. */
  const lookUp = (key: Uint8Array): string | undefined => {
    let node = offsetAt(0);
    for (const byte of key) {
      node ^= byte;
      if (byte === 0 || (units[node] & 0x800000ff) !== byte) return undefined;
      const isLeaf = units[node] & 256;
      node ^= offsetAt(node);
      if (!isLeaf) continue;
      const start = units[node] & 0x7fffffff;
      return decoder.decode(texts.subarray(start, texts.indexOf(0, start)));
    }
  };
  const graphemes = new Intl.Segmenter("en"), known = new Map<string, string>();
  const replaced = (grapheme: string): string => {
    const key = encoder.encode(grapheme), short = key.length < SHORT_GRAPHEME;
    const result = (short ? lookUp(key) : undefined) ??
      [...grapheme].map((one) => lookUp(encoder.encode(one)) ?? one).join("");
    if (short) known.set(grapheme, result);
    return result;
  };
  return (text) => {
    // Finding graphemes is slow, and in printable ASCII each character is one.
    const parts = /^[ -~]*$/.test(text)
      ? [...text]
      : Array.from(graphemes.segment(text), ({ segment }) => segment);
    return parts.map((part) => known.get(part) ?? replaced(part)).join("");
  };
}
