import { TunebookError } from "../../base/errors.ts";
import { Displayable } from "../charts/displayable.ts";
import { Markup, tag } from "../markup.ts";

/** @internal */
export interface ReportSection {
  title: string;
  /** Paragraphs of plain text, charts and views, in order. */
  content: readonly (string | Displayable)[];
}

/** What `htmlReport` puts on a page. */
export interface Report {
  /** The heading. */
  title: string;
  /** Plain text. A blank line starts a new paragraph. */
  intro?: string;
  /** Each with a heading and its charts, tables or text. */
  sections: readonly ReportSection[];
}

/** The browser enforces what the page promises: no script and no request. */
const POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'";

const STYLE = new Markup(`
:root { color-scheme: light dark; --ink: #1f2633; --muted: #5d6778; --paper: #fff; --link: #3563d4 }
@media screen and (prefers-color-scheme: dark) {
  :root { --ink: #e4e7ed; --muted: #a1aab9; --paper: #14171d; --link: #8dabf7 }
}
body { margin: 0; background: var(--paper); color: var(--ink); font: 15px/1.55 system-ui, Helvetica, Arial, sans-serif }
main { max-width: 904px; margin: auto; padding: 48px 20px 72px; overflow-wrap: break-word }
h1 { margin: 0 0 8px; font-size: 32px; line-height: 1.2; letter-spacing: -0.02em }
h2 { margin: 44px 0 12px; padding-bottom: 6px; font-size: 22px; border-bottom: 1px solid #8884 }
header p { font-size: 17px; color: var(--muted) }
nav { display: flex; flex-wrap: wrap; gap: 8px; margin-top: 16px }
nav a { padding: 3px 12px; border: 1px solid #8885; border-radius: 16px; color: var(--link); text-decoration: none }
section > div { margin: 18px 0; break-inside: avoid }
table { width: 100% }
img { display: block; margin: auto }
@media print { nav { display: none } b { print-color-adjust: exact } }
`);

function paragraphs(text: string): Markup[] {
  return text.split(/\n\s*\n/).filter((part) => part.trim()).map((part) => tag("p", {}, part));
}

function section({ title, content }: ReportSection, index: number): Markup {
  if (
    !Array.isArray(content) ||
    !content.every((item) => typeof item === "string" || item instanceof Displayable)
  ) {
    throw new TunebookError(
      `Cannot write the section ${
        JSON.stringify(title)
      }: its content must be an array of text, charts and views`,
    );
  }
  const items = content.map((
    item,
  ) => (typeof item === "string" ? paragraphs(item) : tag("div", {}, item.html)));
  return tag("section", { id: `section-${index + 1}` }, tag("h2", {}, title), items);
}

/** The source of one self-contained page, which follows the reader's light or dark theme. */
export function htmlReport({ title, intro = "", sections }: Report): string {
  const head = [
    tag("meta", { charset: "utf-8" }),
    tag("meta", { name: "viewport", content: "width=device-width, initial-scale=1" }),
    tag("meta", { "http-equiv": "Content-Security-Policy", content: POLICY }),
    tag("title", {}, title),
    tag("style", {}, STYLE),
  ];
  const links = sections.map(({ title }, index) => tag("a", { href: `#section-${index + 1}` }, title));
  const header = tag(
    "header",
    {},
    tag("h1", {}, title),
    paragraphs(intro),
    links.length > 1 && tag("nav", {}, links),
  );
  const body = tag("body", {}, tag("main", {}, header, sections.map(section)));
  return `<!doctype html>\n${tag("html", { lang: "en" }, tag("head", {}, head), body)}\n`;
}
