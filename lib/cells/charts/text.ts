/** Fits text into a width with no browser to measure it. */
import { oneLine } from "../markup.ts";

function characterWidth(character: string): number {
  if (/[ijlI.,:;'|!\s]/.test(character)) return 0.29;
  if (/[frt()[\]/-]/.test(character)) return 0.36;
  if (/[mwMW@%…—]/.test(character)) return 0.9;
  if (/[A-Z<>=+&#−≤≥×]/.test(character)) return 0.72;
  return character >= "\u2e80" ? 1.05 : 0.57;
}

/** A slightly generous estimate, in pixels, for Helvetica and its stand-ins. */
export function textWidth(text: string, size: number): number {
  let width = 0;
  for (const character of text) width += characterWidth(character);
  return Math.ceil(width * size);
}

function fitting(characters: string[], width: number, size: number): string[] {
  let used = 0;
  const end = characters.findIndex((character) => (used += characterWidth(character) * size) > width);
  return end < 0 ? characters : characters.slice(0, Math.max(1, end));
}

/** Cuts out the middle of a long label: names such as a model's parameters differ at both ends. */
export function shorten(label: unknown, width: number, size: number): string {
  const text = oneLine(label);
  if (textWidth(text, size) <= width) return text;
  const half = (width - size) / 2;
  const tail = fitting([...text].reverse(), half, size).reverse();
  return `${fitting([...text], half, size).join("")}…${tail.join("")}`;
}

/** Breaks text into lines at spaces, and inside any word that is longer than a line. */
export function wrap(text: string, width: number, size: number): string[] {
  const lines: string[] = [];
  for (let rest = [...oneLine(text).trim()]; rest.length > 0;) {
    const line = fitting(rest, width, size);
    const space = line.length < rest.length ? line.lastIndexOf(" ") : -1;
    const end = space > 0 ? space + 1 : line.length;
    lines.push(rest.slice(0, end).join("").trim());
    rest = rest.slice(end);
  }
  return lines;
}
