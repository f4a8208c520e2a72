/** A private document for Plot to draw in, and the way from its elements to compact, well-formed XML. */
import { parseHTML } from "linkedom";
import { type Attributes, type Markup, tag } from "../markup.ts";
import { Canvas } from "./canvas.ts";
import { PAPER } from "./theme.ts";

/** The part of a DOM node that is read here. */
export interface DomNode {
  nodeType: number;
  localName: string;
  textContent: string;
  attributes: Iterable<{ name: string; value: string }>;
  childNodes: DomNode[];
  children: DomNode[];
  getAttribute(name: string): string | null;
  setAttribute(name: string, value: string): void;
  querySelector(selector: string): DomNode | null;
  querySelectorAll(selector: string): DomNode[];
}

const TEXT_NODE = 3;
const GEOMETRY = /^(d|transform|[cr]?[xy][12]?|r|width|height)$/;

/** A fresh document. No global is read or set, so a user's own `document` is left alone. */
export function createDocument(): unknown {
  const { document } = parseHTML("<!doctype html><html><body></body></html>") as unknown as {
    document: { createElement(name: string): unknown };
  };
  const createElement = document.createElement.bind(document);
  document.createElement = (name) => (name === "canvas" ? new Canvas() : createElement(name));
  return document;
}

/** Returns a writer of SVG elements. It renumbers ids, so the same chart always has the same bytes. */
export function createSerializer(): (node: DomNode) => Markup {
  const ids = new Map<string, string>();
  const renumber = (id: string): string => ids.get(id) ?? ids.set(id, `p${ids.size}`).get(id)!;

  function rewrite(name: string, value: string): string | undefined {
    if (name === "class" || name.startsWith("xmlns") || name === "font-family" && /^system-ui/.test(value)) {
      return undefined;
    }
    if (name.endsWith("href")) return /^(https?:|mailto:|data:image\/|#)/i.test(value) ? value : undefined;
    if (GEOMETRY.test(name) && !/em$|scale|matrix/.test(value)) {
      return value.replace(/-?\d+\.\d{2,}(e-\d+)?/g, (number) => String(Number(Number(number).toFixed(1))));
    }
    return value.replace(/plot-(clip|marker|filter|pattern)-\d+/g, renumber)
      .replace("var(--plot-background)", PAPER);
  }

  return function serialize(node: DomNode): Markup {
    const attributes: Attributes = {};
    for (const { name, value } of [...node.attributes].sort((a, b) => (a.name < b.name ? -1 : 1))) {
      attributes[name.replace("xlink:", "")] = rewrite(name, value);
    }
    if (node.localName === "svg") attributes.overflow = "visible";
    const children = node.childNodes.filter((child) => child.localName !== "style")
      .map((child) => (child.nodeType === TEXT_NODE ? child.textContent : serialize(child)));
    return tag(node.localName, attributes, ...children);
  };
}
