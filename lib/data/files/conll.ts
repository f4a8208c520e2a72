/** CoNLL files: a word and its tags on each line, and an empty line between sentences. */
import { commonest } from "../cells.ts";
import { faultAt, makeTable, type Row, type Table } from "../table.ts";
import { areEntityTags, ENTITY_TAG } from "../tags.ts";

interface Word {
  fields: string[];
  line: number;
}

/** The ten fields of CoNLL-U, under the names that mark the word and its usual tag. */
const UNIVERSAL = ["id", "tokens", "lemma", "tags", "xpos", "feats", "head", "deprel", "deps", "misc"];

function sentencesOf(text: string): Word[][] {
  const sentences: Word[][] = [[]], gap = /\S\t+\S/.test(text.slice(0, 2 ** 14)) ? /\s*\t\s*/ : /[ \t]+/;
  text.split("\n").forEach((raw, i) => {
    const line = raw.trim(), fields = line.split(gap), sentence = sentences.at(-1)!;
    // A line that starts with "#" may also be that word, with its tag.
    const comment = sentence.length === 0 && /^#( |$)/.test(line) &&
      !(fields[0] === "#" && ENTITY_TAG.test(fields.at(-1)!));
    if (!line || line.startsWith("-DOCSTART-")) sentences.push([]);
    else if (!comment) sentence.push({ fields, line: i + 1 });
  });
  return sentences.filter(({ length }) => length > 0);
}

/** Whether a text that is not named as CoNLL has its form. */
export function looksLikeConll(text: string): boolean {
  const sentences = sentencesOf(text.slice(0, 2 ** 14)), words = sentences.flat();
  if (sentences.length < 2 || words.length < 2 * sentences.length) return false;
  const width = commonest(words.map(({ fields }) => fields.length));
  const even = words.filter(({ fields }) =>
    fields.length === width && !fields.some((field) => field.includes(" "))
  );
  if (width < 2 || even.length < 0.9 * words.length) return false;
  const column = (i: number): string[] => even.map(({ fields }) => fields[i]);
  if (even[0].fields.some((_, i) => i > 0 && areEntityTags(column(i)))) return true;
  // Parts of speech: a few tags in capitals.
  const last = column(width - 1);
  return sentences.length > 2 && last.every((tag) => !/\p{Ll}/u.test(tag)) &&
    last.some((tag) => /^\p{Lu}{2}/u.test(tag)) && new Set(last).size <= last.length / 2;
}

/** Reads a row for each sentence. The last column of entity tags is named "tags", or else the last of all. */
export function readConll(text: string, name: string): Table {
  let sentences = sentencesOf(text);
  if (!sentences.length) return makeTable(name, [], []);
  if (/^(word|token|form|text)s?\s.*\b(tag|label|ner|pos)/i.test(sentences[0][0].fields.join(" "))) {
    sentences[0].shift();
  }
  const width = commonest(sentences.flat().map(({ fields }) => fields.length));
  const numbered = width > 2 && sentences.flat().every(({ fields }) => /^\d+([-.]\d+)?$/.test(fields[0]));
  // CoNLL-U also lists contractions and elided words, whose numbers are not whole.
  sentences = sentences.map((words) => words.filter(({ fields }) => !numbered || /^\d+$/.test(fields[0])))
    .filter(({ length }) => length > 0);
  const words = sentences.flat(), odd = words.find(({ fields }) => fields.length !== width);
  if (odd) {
    throw faultAt(
      `line ${odd.line} of ${name}`,
      `it has ${odd.fields.length} fields where ${width} are expected, so give it one word and its tags`,
    );
  }
  const header = Array.from({ length: width }, () => "");
  const entities = header.findLastIndex((_, i) =>
    i > 0 && areEntityTags(words.map(({ fields }) => fields[i]))
  );
  header[entities > 0 ? entities : width - 1] = "tags";
  header[numbered ? 1 : 0] = "tokens";
  const rows = sentences.map((sentence): Row => ({
    cells: header.map((_, i) => sentence.map(({ fields }) => fields[i])),
    place: `line ${sentence[0].line} of ${name}`,
  }));
  const columns = numbered && width === UNIVERSAL.length && entities < 0 ? UNIVERSAL : header;
  return makeTable(name, columns, rows, [`Read ${name} as CoNLL, by sentence`]);
}
