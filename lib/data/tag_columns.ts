/** Finds the columns of token classification. */
import { NAMES, TEXT_NAMES } from "./names.ts";
import type { DataOptions } from "./options.ts";
import { mostly, type Profile, type Roles } from "./roles.ts";
import { structured } from "./structured.ts";
import { areEntityTags, isSpans, itemsIn } from "./tags.ts";

const isListed = ({ sample }: Profile): boolean => mostly(sample, (cell) => Array.isArray(structured(cell)));
const itemsOf = ({ sample }: Profile): string[] => sample.flatMap(itemsIn);

/** Whether two columns have as many items as each other in nearly every row. */
function runAlongside({ table }: Roles, a: Profile, b: Profile): boolean {
  const rows = table.rows.slice(0, 50), [i, j] = [a, b].map(({ name }) => table.columns.indexOf(name));
  return a !== b && rows.some(({ cells }) => itemsIn(cells[i]).length > 1) &&
    mostly(rows, ({ cells }) => itemsIn(cells[i]).length === itemsIn(cells[j]).length);
}

/** Finds words with a tag each, or a text with entities. */
export function findTags(roles: Roles, { task }: DataOptions): boolean {
  const { columns } = roles, given = columns.tokens ?? columns.text, asked = Boolean(task || columns.tokens);
  if ((task && task !== "tokens") || columns.values || columns.completion) return false;
  const open = (name?: string): Profile[] =>
    name ? roles.all.filter((one) => one.name === name) : roles.free("list", "text", "nested");
  const labels = open(columns.label), spans = labels.find(({ sample }) => sample.some(isSpans));
  if (spans && (columns.text ??= roles.named("text", TEXT_NAMES, roles.free("text")))) {
    columns.label = spans.name;
    return true;
  }
  const entities = labels.filter((tag) => areEntityTags(itemsOf(tag)));
  const tagsOf = (word: Profile): Profile[] =>
    labels.filter((tag) =>
      (asked || entities.includes(tag) || isListed(word) && isListed(tag)) && runAlongside(roles, word, tag)
    );
  const candidates = open(given).filter((word) =>
    !entities.includes(word) && /\p{L}/u.test(itemsOf(word).join("")) && tagsOf(word).length > 0
  );
  const name = roles.named("tokens", [...NAMES.tokens, ...TEXT_NAMES], candidates);
  const variety = (word: Profile): number => new Set(itemsOf(word)).size;
  // Lists of options and their scores also run alongside, so words need a usual name or tags of a usual form.
  const word = candidates.find((one) => one.name === name) ??
    (asked || entities.length > 0 ? candidates.sort((a, b) => variety(b) - variety(a))[0] : undefined);
  if (!word) {
    if (asked) throw roles.missing(given ? "label" : "tokens");
    return false;
  }
  const tags = tagsOf(word), likely = tags.filter((tag) => entities.includes(tag));
  columns.label = roles.named("label", NAMES.tags, tags) ??
    roles.only("label", likely.length ? likely : tags);
  [columns.tokens, columns.text] = [word.name, undefined];
  return true;
}
