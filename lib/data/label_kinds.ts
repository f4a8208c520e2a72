/** What a column of single labels means: classes or amounts, and which values are no label at all. */
import { ask, dataAdvice } from "./advice.ts";
import { isNumber, listed, quoted, toNumber } from "./cells.ts";
import type { DataReport } from "./dataset.ts";
import { inferLabelTask, labelKey, type Labelled } from "./labels.ts";
import type { DataOptions } from "./options.ts";
import { drop } from "./split.ts";
import { faultAt } from "./table.ts";

const CLASS_NAME = /class|categor|[ck]ode|intent|topic|type|group|(^|[\W_])id$/i;
const AMOUNT_NAME =
  /price|cost|amount|salary|income|revenue|weight|height|length|duration|(^|[\W_])(age|count)s?$/i;
const OTHER_AMOUNT = /score|rating|stars|year|value|target|^y$/i;

/** A number with perhaps a sign of currency before it, or a unit after it. */
export const AMOUNT: RegExp =
  /^([-+−]?)(\p{Sc}|[A-Z]{3}(?= ))? ?([-+−]?\d(?:[\d.,' ]*\d)?) ?(\p{Sc}|%|[\p{L}°][\p{L}/²³]{0,4})?$/u;

/** Whether the points in plain numbers such as "20.718" are between thousands, as the others in the column show. */
function pointsGroup(labels: string[]): boolean {
  const pointed = labels.filter((label) => label.includes(".")),
    others = labels.filter((label) => !label.includes("."));
  if (pointed.length === 0 || !pointed.every((label) => /^[-+−]?[1-9]\d{0,2}\.\d{3}$/.test(label))) {
    return false;
  }
  if (others.some((label) => label.includes(","))) return true;
  // What writes "1.200" for 1.2 also writes "950.000" for 950.
  return others.length > 0 && others.every((label) => /^[-+−]?\d{1,3}$/.test(label)) &&
    pointed.some((label) => label.endsWith("0"));
}

/** Takes the one unit that amounts such as "$1,200" or "12 kg" share off them, and any marks between thousands. */
export function removeUnits(
  rows: Labelled[],
  column: string,
  { task }: DataOptions,
  report: DataReport,
): void {
  const labels = rows.map(({ label }) => label), distinct = new Set(labels).size;
  const wanted = task
    ? task === "regression"
    : AMOUNT_NAME.test(column) || distinct > Math.min(20, rows.length / 2);
  if (!wanted) return;
  const byPoints = pointsGroup(labels);
  if (!byPoints && labels.every(isNumber)) return;
  const found = labels.map((label) => AMOUNT.exec(label));
  const units = new Set(found.map((match) => match && (match[2] ?? match[4] ?? "")));
  if (units.has(null) || units.size > 1) return;
  const [unit] = units, digits = found.map((match) => (match![1] + match![3]).replace(/[' ](?=\d{3})/g, ""));
  const fits = (pattern: RegExp): boolean => digits.every((text) => pattern.test(text));
  const english = fits(/^[-+−]?(\d{1,3}(,\d{3})+|\d+)(\.\d+)?$/),
    continental = fits(/^[-+−]?(\d{1,3}(\.\d{3})+|\d+)(,\d+)?$/);
  if (!english && !continental) return;
  // Money has no thousandths, so there "1,200" and "1.200" are both whole.
  const whole = byPoints || /\p{Sc}/u.test(unit!);
  rows.forEach((row, i) => {
    if (english !== continental) row.label = digits[i].replaceAll(english ? "," : ".", "");
    else row.label = whole ? digits[i].replace(/[.,]/g, "") : digits[i];
  });
  const shown = Math.max(0, rows.findIndex(({ label }, i) => label !== labels[i]));
  report.notes.push(`Read ${quoted(labels[shown])} as ${rows[shown].label}, and the other amounts likewise`);
}

/** Whether labels are classes or amounts, by their spelling, their column's name and how they repeat. */
export function labelTask(rows: Labelled[], column: string): "classification" | "regression" {
  const usual = inferLabelTask(rows, column), spellings = [...new Set(rows.map(({ label }) => label))];
  if (!spellings.every(isNumber)) return usual;
  const values = new Set(spellings.map(toNumber)), repeated = values.size <= rows.length / 2;
  if (AMOUNT_NAME.test(column)) return values.size > 2 ? "regression" : usual;
  if (!repeated || usual === "classification") return usual;
  if (spellings.some((label) => /^0\d/.test(label)) || CLASS_NAME.test(column)) return "classification";
  const twins = new Set(spellings.map(labelKey)).size > values.size;
  const codes = values.size <= rows.length / 4 && [...values].every(Number.isInteger);
  if (OTHER_AMOUNT.test(column) || !(twins || codes)) return usual;
  throw ask(`The labels in ${quoted(column)} (${listed(spellings)}) may be codes or amounts`, {
    "for codes": { task: "classification" },
    "for amounts": { task: "regression" },
  });
}

/** Drops the rows whose label is −1, where that is how a data set withholds one. It is a class among −1, 0 and 1. */
export function dropWithheld(
  sides: Labelled[][],
  { labels, task }: DataOptions,
  report: DataReport,
): Labelled[][] {
  const isWithheld = ({ label }: Labelled): boolean => toNumber(label) === -1;
  const count = sides.flat().filter(isWithheld).length;
  if (count === 0 || labels?.some((label) => toNumber(String(label)) === -1)) return sides;
  const others = [
    ...new Set(sides.flat().filter((row) => !isWithheld(row)).map(({ label }) => toNumber(label))),
  ];
  const numbered = task !== "regression" && others.includes(0) &&
    others.every((value) => Number.isInteger(value) && value >= 0 && value <= 1.2 * others.length + 1);
  const hidden = sides[1].length > 1 && sides[1].every(isWithheld) && !sides[0].some(isWithheld);
  const unseen = !sides[0].some(isWithheld);
  if (!hidden && !(numbered && (unseen || others.some((value) => value > 1)))) return sides;
  drop(report, "no label", count);
  const all = dataAdvice({ labels: [-1, ...others.sort((a, b) => a - b)].map(String) });
  const keep = hidden || others.length > 20 ? "" : `; to keep it as a class, use ${all}`;
  report.notes.push(`Took the label -1 as withheld${keep}`);
  return sides.map((side) => side.filter((row) => !isWithheld(row)));
}

/** Refuses held-out rows whose classes are spelled otherwise than those of training. */
export function checkSharedClasses([train, test]: Labelled[][], name: string): void {
  const [known, held] = [train, test].map((side) =>
    new Set(side.flatMap(({ label, parts }) => parts ?? label))
  );
  const keys = new Set([...known].map(labelKey));
  if (held.size === 0 || [...held].some((label) => keys.has(labelKey(label)))) return;
  throw faultAt(
    name,
    `its classes (${listed([...held])}) are none of those of training (${
      listed([...known])
    }), so spell them alike`,
  );
}
