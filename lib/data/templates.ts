import { sum } from "../base/statistics.ts";
import { cleanText, listed, quoted } from "./cells.ts";
import type { Columns, Dataset } from "./dataset.ts";
import { classKey, labelText } from "./labels.ts";
import { findColumn } from "./roles.ts";
import { faultAt, type Row, type Table } from "./table.ts";

/** How a benchmark's files, in each of their usual forms, become examples. */
export interface Template extends Pick<Dataset, "labels" | "descriptions" | "prompt"> {
  /** The names that each input column goes by. */
  inputs: Record<string, string[]>;
  /** The names that the label column goes by, best first. */
  label: string[];
  /** Ways to spell the classes, each in the order of `labels`; the first that fits the whole file is used. */
  spellings: (column: string) => string[][];
  /** Rewrites a row's inputs, keeping their order. */
  phrase?: (inputs: string[], place: string) => string[];
}

const words = (text: string): string[] => text.split(" ");
const SENTIMENTS = words("terrible bad okay good great");

function sentiment(labels: string[], adjectives: string[], spellings: string[]): Template {
  return {
    inputs: { text: ["sentence", "text"] },
    label: ["label_text", "label"],
    labels,
    spellings: () => spellings.map(words),
    descriptions: adjectives.map((word) => `It was ${word}.`),
    prompt: { template: "{text} It was {mask}.", words: adjectives },
  };
}

/** Joins premise and alternative into one sentence: "The man fell because" + "he slipped." */
function phraseCopa([premise, first, second, asks]: string[], place: string): string[] {
  const link = new Map([["cause", "because"], ["effect", "so"]]).get(asks.toLowerCase());
  if (!link) throw faultAt(place, `the question is ${quoted(asks)}, so make it "cause" or "effect"`);
  const clause = (text: string): string =>
    text.replace(/^(?!I\b)[A-Z](?![A-Z])/, (letter) => letter.toLowerCase());
  return [premise && `${premise.replace(/\.$/, "")} ${link}`, clause(first), clause(second), asks];
}

export const TEMPLATES: Record<string, Template> = {
  sst2: sentiment(["negative", "positive"], ["terrible", "great"], ["0 1"]),
  sst5: sentiment(
    ["very negative", "negative", "neutral", "positive", "very positive"],
    SENTIMENTS,
    ["0 1 2 3 4", "1 2 3 4 5"],
  ),
  trec: {
    inputs: { text: ["text", "question", "sentence"] },
    label: ["label_coarse_original", "coarse_label", "label-coarse", "label"],
    labels: words("abbreviation entity description human location number"),
    // The hub's two versions number the classes differently, and name the column differently too.
    spellings: (column) =>
      [
        "ABBR ENTY DESC HUM LOC NUM",
        ...{ "coarse_label": ["0 1 2 3 4 5"], "label-coarse": ["2 1 0 3 5 4"] }[column] ?? [],
      ]
        .map(words),
    descriptions: [
      "What does this abbreviation stand for?",
      "Which thing is it?",
      "What is it, and why or how does it happen?",
      "Who is the person?",
      "Where is the place?",
      "How many, how much or when?",
    ],
    prompt: {
      template: "{text} The question asks for the {mask}.",
      words: words("abbreviation thing description person place number"),
    },
  },
  rte: {
    inputs: { text: ["sentence1", "premise", "text1"], pair: ["sentence2", "hypothesis", "text2"] },
    label: ["label"],
    labels: ["entailment", "not_entailment"],
    spellings: () => [["0", "1"]],
    prompt: { template: "{text}\nDoes it follow that {pair}\nAnswer: {mask}", words: ["yes", "no"] },
  },
  boolq: {
    inputs: { text: ["passage"], pair: ["question"] },
    label: ["label", "answer"],
    labels: ["no", "yes"],
    spellings: () => [["false", "true"], ["0", "1"]],
    prompt: { template: "{text}\nQuestion: {pair}?\nAnswer: {mask}", words: ["no", "yes"] },
  },
  copa: {
    inputs: {
      text: ["premise"],
      choice1: ["choice1"],
      choice2: ["choice2"],
      question: ["question", "asks-for"],
    },
    label: ["label"],
    labels: [],
    spellings: () => [["0", "1"]],
    phrase: phraseCopa,
  },
};

/** The roles of the columns that {@link arrange} makes. */
export function templateColumns({ inputs }: Template): Columns {
  if (inputs.choice1) return { text: "text", choices: ["choice1", "choice2"] };
  return inputs.pair ? { text: "text", pair: "pair" } : { text: "text" };
}

/** Every column name that a template reads. */
export function templateNames({ inputs, label }: Template): string[] {
  return [...Object.values(inputs).flat(), ...label];
}

function find(table: Table, names: string[]): { name: string; index: number } {
  const name = names.find((other) => findColumn(table, other));
  if (name) return { name, index: table.columns.indexOf(findColumn(table, name)!) };
  throw faultAt(
    table.name,
    `it has ${listed(table.columns)}, so name one of its columns ${quoted(names.at(-1))}`,
  );
}

function classes(table: Table, template: Template): string[] {
  const { name, index } = find(table, template.label);
  const recorded = template.labels.length ? table.classNames?.get(table.columns[index]) : undefined;
  // The hub marks withheld labels with -1.
  const keys = table.rows.map(({ cells, place }) => labelText(cells[index], place))
    .map((label) => label === "-1" || !label ? "" : classKey(recorded?.[Number(label)] ?? label));
  const misfit = (spelling: string[]): number => keys.findIndex((key) => key && !spelling.includes(key));
  const spellings = [template.labels, ...template.spellings(name)].map((spelling) => spelling.map(classKey));
  const fitting = spellings.filter((spelling) => misfit(spelling) < 0);
  if (!fitting.length) {
    const at = Math.max(...spellings.map(misfit));
    const expected = listed(spellings.findLast((spelling) => misfit(spelling) === at)!);
    throw faultAt(
      table.rows[at].place,
      `the label ${quoted(keys[at])} is not one of ${expected}, so correct it`,
    );
  }
  if (fitting.length > 1 && keys.some(Boolean)) {
    throw faultAt(
      table.name,
      `its labels may count from 0 or from 1, so write them as ${listed(template.labels)}`,
    );
  }
  return keys.map((key) =>
    key && (template.labels[fitting[0].indexOf(key)] ?? "AB"[fitting[0].indexOf(key)])
  );
}

/** A benchmark's table with its columns under the template's names and, if `labelled`, its classes spelled out. */
export function arrange(source: Table, template: Template, labelled: boolean): Table {
  const table = withNames(source, template);
  const positions = Object.values(template.inputs).map((names) => find(table, names).index);
  const labels = labelled ? classes(table, template) : [];
  const rows = table.rows.map(({ cells, place }, i): Row => {
    const inputs = positions.map((position) => cleanText(cells[position]));
    return { cells: [...template.phrase?.(inputs, place) ?? inputs, labels[i]], place };
  });
  return {
    ...table,
    columns: [...Object.keys(template.inputs), "label"],
    rows,
    classNames: undefined,
    arranged: true,
  };
}

/** Names the two columns of a headerless single-text file: the longer is the text. */
function withNames(table: Table, { inputs }: Template): Table {
  if (table.columns.join() !== "column 1,column 2" || Object.keys(inputs).length > 1) return table;
  const [first, second] = [0, 1].map((i) => sum(table.rows, (row) => cleanText(row.cells[i]).length));
  return { ...table, columns: first > second ? ["text", "label"] : ["label", "text"] };
}
