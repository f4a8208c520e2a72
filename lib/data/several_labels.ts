/** Rows with several classes: as lists, as joined text, or as a column of 0 and 1 for each class. */
import { isRecord } from "../base/schemas.ts";
import { ask } from "./advice.ts";
import { cleanText, isBlank, isNumber, quoted, toNumber } from "./cells.ts";
import { labelKey, labelText } from "./labels.ts";
import type { DataOptions } from "./options.ts";
import { structured } from "./structured.ts";
import { faultAt, type Row, type Table } from "./table.ts";

/** The classes of a row; nothing if it has no label at all. */
export type ClassReader = (cell: unknown, place: string) => string[] | undefined;

/** True or false for a cell that says whether a class applies, and otherwise nothing. */
export function indicated(cell: unknown): boolean | undefined {
  const text = cleanText(cell).toLowerCase();
  if (text === "true" || text === "yes" || toNumber(text) === 1) return true;
  return text === "false" || text === "no" || toNumber(text) === 0 ? false : undefined;
}

/** The classes whose columns are marked. A row that is all empty, or all −1 as when labels are withheld, has none. */
export function indicatedClasses(table: Table, names: string[], { cells, place }: Row): string[] | undefined {
  const own = names.map((name) => cells[table.columns.indexOf(name)]);
  if (own.every((cell) => isBlank(cell) || cleanText(cell) === "-1")) return undefined;
  const odd = own.findIndex((cell) => !isBlank(cell) && indicated(cell) === undefined);
  if (odd >= 0) throw faultAt(place, `${quoted(names[odd])} is ${quoted(own[odd])}, so make it 0 or 1`);
  return names.filter((_, i) => indicated(own[i]));
}

const SEPARATORS = ["|", ";", ",", " "];

const partsOf = (label: string, separator: string): string[] =>
  label.split(separator).map((part) => part.trim()).filter(Boolean);

/** How far the labels look like classes joined by `separator`, and not like names or numbers that hold it. */
function evidence(labels: string[], separator: string, plural: boolean): "sure" | "unsure" | undefined {
  const sets = labels.map((label) => partsOf(label, separator).map(labelKey));
  const joined = sets.filter(({ length }) => length > 1), parts = [...new Set(joined.flat())];
  if (!joined.length || parts.some((part) => part.split(" ").length > 5)) return undefined;
  const alone = new Set(sets.filter(({ length }) => length === 1).flat());
  const share = (test: (part: string) => boolean): number => parts.filter(test).length / parts.length;
  const standing = share((part) => alone.has(part));
  if (separator === "," && labels.every((label) => /^[-+]?[\d.,]+$/.test(label))) {
    if (joined.every(([, ...groups]) => groups.every((group) => /^\d{3}(\.\d+)?$/.test(group)))) {
      return undefined;
    }
    if (joined.some(({ length }) => length > 2)) return "sure";
    const fractions = new Set(joined.map(([, fraction]) => fraction));
    return plural || (standing >= 0.8 && fractions.size > 1) ? "unsure" : undefined;
  }
  // "very good" beside "good" is a class of its own.
  if (separator === " ") {
    return standing < 0.9 ? undefined : plural || parts.every(isNumber) ? "sure" : "unsure";
  }
  const uses = Map.groupBy(joined.flat(), (part) => part);
  const recurring = share((part) => alone.has(part) || uses.get(part)!.length > 1);
  const reordered =
    new Set(joined.map((set) => String(set.toSorted()))).size < new Set(joined.map(String)).size;
  if (reordered || standing > 0.5 || (plural && recurring > 0.5)) return "sure";
  return recurring > 0.5 || plural ? "unsure" : undefined;
}

/** Reads lists of classes, or of 0 and 1 for each class, and records of the same. */
function listReader(lists: unknown[], names?: string[]): ClassReader {
  const [first] = lists;
  const marks = Array.isArray(first) && first.length > 1 &&
    lists.every((list) =>
      Array.isArray(list) && list.length === first.length &&
      list.every((item) => typeof item !== "string" && indicated(item) !== undefined)
    );
  return (cell, place) => {
    const list = structured(cell);
    if (isBlank(list)) return undefined;
    if (isRecord(list)) {
      if (Object.values(list).some((mark) => indicated(mark) === undefined)) labelText(list, place);
      return Object.keys(list).filter((name) => indicated(list[name]));
    }
    const items = [list].flat();
    const classes = marks ? [...items.keys()].filter((i) => indicated(items[i])) : items;
    return classes.map((item) => (typeof item === "number" && names?.[item]) || labelText(item, place))
      .filter(Boolean);
  };
}

/** A reader for a label column that holds lists or joined classes; nothing for one with a plain label in each row. */
export function classReader(
  table: Table,
  column: string,
  { task, labels }: DataOptions,
): ClassReader | undefined {
  const index = table.columns.indexOf(column), names = labels?.map(String) ?? table.classNames?.get(column);
  const cells = table.rows.map(({ cells }) => structured(cells[index])).filter((cell) => !isBlank(cell));
  if (cells.some((cell) => Array.isArray(cell) || isRecord(cell))) return listReader(cells, names);
  if (task !== undefined && task !== "multilabel") return undefined;
  const distinct = [...new Set(cells.map(cleanText))],
    plural = /(labels|tags|ies|genres|topics|classes)$/i.test(column);
  if (!task && names && distinct.every((label) => names.includes(label))) return undefined;
  const held = SEPARATORS.filter((mark) => distinct.some((label) => label.includes(mark)));
  const separator = held.find((mark) => (task && mark !== " ") || evidence(distinct, mark, plural));
  if (!task && !separator) return undefined;
  if (!task && evidence(distinct, separator!, plural) === "unsure") {
    const sample = quoted(distinct.find((label) => label.includes(separator!)));
    throw ask(`Cannot tell whether the label ${sample} in ${table.name} is several classes`, {
      "if it is": { task: "multilabel" },
      ...distinct.every(isNumber) && { "if it is an amount": { task: "regression" } },
      "if it is one class": { task: "classification" },
    });
  }
  return (cell, place) => {
    const label = labelText(cell, place);
    return label ? partsOf(label, separator ?? "\0") : undefined;
  };
}
