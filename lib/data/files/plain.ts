import { faultAt, makeTable, type Table, tableOfRecords } from "../table.ts";
import { lineAt } from "./decode.ts";

/** Formats with one labelled text to a line: fastText's and TREC's. */
const LABELLED_LINES = [
  {
    example: "__label__good Some text",
    pattern: /^__label__(?<label>\S+(?:\s+__label__\S+)*)\s+(?!\s|__label__)(?<text>.*)$/s,
  },
  {
    example: "NUM:date When was it ?",
    pattern: /^(?<label>ABBR|DESC|ENTY|HUM|LOC|NUM):(?<fine>\w+)\s+(?<text>.*)$/s,
  },
];

/** About 250 tokens, so that little of a long text is lost to a model's length limit. */
const PASSAGE_LENGTH = 1000;

const linesOf = (text: string): string[] => text.trimEnd().split("\n").map((line) => line.trim());

/** Reads lines that start with their label; nothing if the text is not of that kind. */
export function readLabelledLines(text: string, name: string): Table | undefined {
  const top = linesOf(text.slice(0, 2 ** 14)).filter(Boolean).slice(0, 20);
  const format = LABELLED_LINES.find(({ pattern }) =>
    top.filter((line) => pattern.test(line) || line.startsWith("__label__")).length > top.length / 2
  );
  if (!format) return undefined;
  const place = (index: number): string => `line ${index + 1} of ${name}`;
  const records = linesOf(text).map((line, index) => {
    const record = line && format.pattern.exec(line)?.groups;
    if (record === undefined) {
      throw faultAt(place(index), `it needs one label and a text, as in "${format.example}"`);
    }
    const labels = record ? record.label.split(/\s+__label__/) : [];
    return labels.length > 1 ? { ...record as object, label: labels } : record;
  });
  return tableOfRecords(name, records, place);
}

/** Cuts a long text at line ends, or failing that at spaces. */
function* cut(text: string): Generator<string> {
  let start = 0;
  while (text.length - start > PASSAGE_LENGTH) {
    const window = text.slice(start, start + PASSAGE_LENGTH).replace(/[\ud800-\udbff]$/, "");
    const end = ["\n", " "].map((gap) => window.lastIndexOf(gap)).find((at) => at > PASSAGE_LENGTH / 2);
    yield window.slice(0, end);
    start += end ?? window.length;
  }
  yield text.slice(start);
}

/**
 * Reads plain text: line by line, or for training as passages, which are paragraphs if the text has them. A text
 * that is one of many is `whole`, and is cut only for its length.
 */
export function readPlain(text: string, name: string, passages: boolean, whole = false): Table {
  const body = text.trimEnd().replace(/(?<![ \t])[ \t]+$/gm, "");
  const paragraphs = whole ? [body] : body.split(/(?=[^\n])(?<=[^\n]\n\n+)/);
  const byParagraph = whole || passages && paragraphs.length >= 5 && lineAt(body) / paragraphs.length < 30;
  let line = 1;
  const rows = (byParagraph ? paragraphs : body.split("\n")).flatMap((unit) => {
    const place = `line ${line} of ${name}`;
    line += byParagraph ? lineAt(unit) - 1 : 1;
    const pieces = passages ? [...cut(unit.trimEnd())] : [unit];
    return pieces.map((piece, i) => ({ cells: [piece.trim()], place, unfinished: i < pieces.length - 1 }));
  });
  const unit = (byParagraph ? "paragraph" : "line") +
    (passages ? `, cut at ${PASSAGE_LENGTH} characters` : "");
  return makeTable(name, ["text"], rows, [
    `Read the ${lineAt(body)} lines of ${name} as plain text, by ${unit}`,
  ]);
}

/** Reads the XML of COPA's first release into SuperGLUE's columns. */
export async function readCopaXml(text: string, name: string): Promise<Table> {
  if (!text.includes("</copa-corpus>")) throw faultAt(name, "it is cut short, so copy it again");
  const { DOMParser } = await import("linkedom");
  const items = new DOMParser().parseFromString(text, "text/xml").querySelectorAll("item");
  const records = [...items].map((item) => {
    const [premise, choice1, choice2] = ["p", "a1", "a2"].map((tag) => item.querySelector(tag)?.textContent);
    const answer = item.getAttribute("most-plausible-alternative");
    return {
      premise,
      choice1,
      choice2,
      question: item.getAttribute("asks-for"),
      label: answer && answer - 1,
    };
  });
  return tableOfRecords(name, records, (index) => `item ${index + 1} of ${name}`);
}
