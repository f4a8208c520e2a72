import { CsvError, type Options, parse } from "csv-parse/sync";
import { commonest, isNumber } from "../cells.ts";
import { checkLimit } from "../limits.ts";
import { isColumnName } from "../names.ts";
import { faultAt } from "../table.ts";
import { lineAt } from "./decode.ts";

/** The cells of one delimited record, and the line that it starts on. */
export interface Line {
  cells: string[];
  line: number;
}

/** The records before the first fault, and that fault's line. */
interface Attempt {
  records: Line[];
  fault?: number;
}

/** Likeliest first: prose often holds commas, and seldom tabs. */
const DELIMITERS = ["\t", ";", "|", ","];
const SAMPLE = 2 ** 15;

function attempt(text: string, delimiter: string, options: Options): Attempt {
  const records: Line[] = [];
  let line = 1;
  const keep = (cells: string[]): void => {
    records.push({ cells: cells.map((cell) => cell.trim()), line });
    line += cells.reduce((lines, cell) => lines + lineAt(cell) - 1, 1);
  };
  const settings = { delimiter, record_delimiter: "\n", relax_column_count: true, ...options };
  try {
    parse(text, settings).forEach(keep);
    return { records };
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    if (error.records) parse(text, { ...settings, to: Number(error.records) }).forEach(keep);
    return { records, fault: line };
  }
}

/** Splits with quotes as plain text. */
function literally(text: string, delimiter: string): Line[] {
  const lines = text.replace(/\n$/, "").split("\n");
  return lines.map((line, i) => ({ cells: line.split(delimiter).map((cell) => cell.trim()), line: i + 1 }));
}

/** The share of the filled records that have the commonest width; zero if that is one cell. */
function evenness(records: Line[]): number {
  const widths = records.filter(({ cells }) => cells.some(Boolean)).map(({ cells }) => cells.length);
  const width = widths.length ? commonest(widths.toReversed()) : 0;
  return width > 1 ? widths.filter((other) => other === width).length / widths.length : 0;
}

/** Whether a quoted cell has swallowed lines that are rows themselves: each as wide as a row, and with a label. */
function swallowsRows(records: Line[], plain: Line[]): boolean {
  const kind = (cell: string, column: number): string => `${column} ${isNumber(cell) ? 0 : cell}`;
  const spans = records.map(({ cells, line }, i) => ({
    width: cells.length,
    lines: plain.slice(line - 1, (records[i + 1]?.line ?? plain.length + 1) - 1).filter(({ cells }) =>
      cells.some(Boolean)
    ),
  }));
  const suspects = spans.filter(({ width, lines }) =>
    lines.length > 1 && lines.every(({ cells }) => cells.length === width)
  );
  if (!suspects.length || plain.some(({ cells }) => cells.length > suspects[0].width)) return false;
  const seen = new Set(spans.flatMap(({ lines }) => lines.length === 1 ? lines[0].cells.map(kind) : []));
  const labelled = ({ cells }: Line): boolean =>
    cells.some((cell, column) => cell && seen.has(kind(cell, column)));
  return suspects.some(({ lines }) => lines.every(labelled));
}

function split(text: string, delimiter: string): Attempt {
  const plain = (): Line[] => literally(text, delimiter);
  if (!text.includes('"')) return { records: plain() };
  const strict = attempt(text, delimiter, { trim: true });
  if (delimiter === "\t") {
    // Tab-separated corpora seldom quote, so a quote there is text unless the whole file quotes properly.
    const records = plain();
    if (strict.fault ? evenness(records) > 0 && !quotesCells(text) : swallowsRows(strict.records, records)) {
      return { records };
    }
  }
  if (!strict.fault) return strict;
  if (text.includes('\\"')) {
    const escaped = attempt(text, delimiter, { trim: true, escape: "\\" });
    if (!escaped.fault) return escaped;
  }
  // A bare quote is harmless within a line. Across lines it would merge rows, so those must quote properly.
  const relaxed = attempt(text, delimiter, { ltrim: true, relax_quotes: true });
  const lines = text.split("\n");
  const merged = relaxed.records.find(({ cells, line }) => {
    const breaks = lineAt(cells.join("")) - 1;
    return breaks &&
      attempt(lines.slice(line - 1, line + breaks).join("\n"), delimiter, { trim: true }).fault;
  });
  return { records: relaxed.records, fault: merged?.line ?? relaxed.fault };
}

/** Whether nearly all lines of a tab-separated text have a quoted cell, as when a writer quotes every text. */
function quotesCells(text: string): boolean {
  const lines = text.slice(0, SAMPLE).split("\n").filter(Boolean);
  return lines.filter((line) => /(^|\t)"[^\t]*"(\t|$)/.test(line)).length > 0.8 * lines.length;
}

/** The delimiter that gives a header of known names, or else the most even rows; nothing for a single column. */
export function findDelimiter(text: string, names: readonly string[], prose: boolean): string | undefined {
  const sample = text.length > SAMPLE ? text.slice(0, text.indexOf("\n", SAMPLE) + 1 || 8 * SAMPLE) : text;
  const scores = DELIMITERS.map((delimiter) => {
    const { records } = split(sample, delimiter);
    const top = literally(sample, delimiter).filter(({ cells }) => cells.some(Boolean)).slice(0, 10);
    const named = top.some(({ cells }, i) =>
      cells.length > 1 && cells.filter((cell) => isColumnName(cell, names)).length > (i || prose ? 1 : 0)
    );
    const even = evenness(records);
    if (named) return 1 + even;
    if (prose) {
      return delimiter === "\t" && even > 0.8 && records.some(({ cells }) => cells[0] && cells[1]) ? even : 0;
    }
    const loneHeader = top[0]?.cells.length === 1 && isColumnName(top[0].cells[0], names);
    // Punctuation is followed by a space, and is not in every line.
    const punctuation = delimiter !== "\t" &&
      !sample.split(delimiter).slice(1).some((rest) => /^\S/.test(rest));
    return even > (punctuation ? 0.9 : 0.5) && !loneHeader ? even : 0;
  });
  const best = Math.max(...scores);
  return best > 0 ? DELIMITERS[scores.indexOf(best)] : undefined;
}

/** Splits delimited text into records of trimmed cells; with no delimiter, into records of one cell. */
export function readRecords(text: string, name: string, delimiter?: string): Line[] {
  const firstLine = text.slice(0, text.indexOf("\n") + 1 || undefined);
  if (delimiter) checkLimit(name, "columns", firstLine.split(delimiter, 2 ** 16).length);
  const { records, fault } = split(text, delimiter ?? "\0");
  if (!fault) return records;
  throw faultAt(
    `line ${fault} of ${name}`,
    'a cell opens a quote and does not close it, so close it, or write a quote inside a quoted cell as ""',
  );
}
