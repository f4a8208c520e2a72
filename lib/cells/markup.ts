/** Puts users' text into HTML, SVG and terminals so that it stays text. */

// Control characters, lone surrogates, the two code points XML forbids, and the marks that reorder text.
// deno-lint-ignore no-control-regex
const UNPRINTABLE = /[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff\u202a-\u202e\u2066-\u2069]/gu;

const ENTITIES: Record<string, string> = {
  "&": "&amp;",
  "<": "&lt;",
  ">": "&gt;",
  '"': "&quot;",
  "'": "&#39;",
};

/** Replaces what would break XML or steer a terminal with a visible stand-in. Tabs and newlines stay. */
export function printable(value: unknown): string {
  return String(value).replaceAll("\r\n", "\n").replace(UNPRINTABLE, (character) => {
    const code = character.charCodeAt(0);
    return code < 0x20 ? String.fromCharCode(0x2400 + code) : "\ufffd"; // U+2400 on: ␀ ␁ … ␛
  });
}

/** {@link printable}, with each run of tabs and line breaks as one space. */
export function oneLine(value: unknown): string {
  return printable(value).replace(/[\t\n\u2028\u2029]+/g, " ");
}

/** Text that is safe between tags and inside a quoted attribute, in HTML and in XML. */
export function escapeMarkup(value: unknown): string {
  return printable(value).replace(/[&<>"']/g, (character) => ENTITIES[character]);
}

/**
 * Markup that is safe already, so {@link html} inserts it as it is.
 *
 * @internal
 */
export class Markup {
  constructor(readonly source: string) {}

  toString(): string {
    return this.source;
  }
}

function interpolate(value: unknown): string {
  if (value instanceof Markup) return value.source;
  if (Array.isArray(value)) return value.map(interpolate).join("");
  return value === undefined || value === null || value === false ? "" : escapeMarkup(value);
}

/**
 * A template of HTML or SVG. Values are escaped unless they are {@link Markup}; arrays are joined;
 * `undefined`, `null` and `false` leave nothing. Quote every attribute.
 */
export function html(strings: TemplateStringsArray, ...values: unknown[]): Markup {
  return new Markup(strings.reduce((source, part, index) => source + interpolate(values[index - 1]) + part));
}

/** An element's attributes. One that is `undefined` is left out. */
export type Attributes = Record<string, string | number | undefined>;

/** One element with no added white space. Attribute values and children are escaped as in {@link html}. */
export function tag(name: string, attributes: Attributes = {}, ...children: unknown[]): Markup {
  const written = Object.entries(attributes)
    .map(([key, value]) => (value === undefined ? "" : ` ${key}="${escapeMarkup(value)}"`))
    .join("");
  const empty = /^(br|circle|img|line|meta|path|rect|stop)$/.test(name) && children.length === 0;
  return new Markup(empty ? `<${name}${written}/>` : `<${name}${written}>${interpolate(children)}</${name}>`);
}
