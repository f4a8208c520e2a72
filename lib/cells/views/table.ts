import stringWidth from "string-width";
import { TunebookError } from "../../base/errors.ts";
import { type Field, keysOf, nameOf, reader } from "../charts/fields.ts";
import { count, formatNumber } from "../charts/format.ts";
import { extent } from "../charts/numbers.ts";
import { type Markup, oneLine, tag } from "../markup.ts";
import { HAIRLINE, heading, note, View } from "./view.ts";

/** @internal */
export interface Column<Row> {
  value: Field<Row>;
  label?: string;
  /** Writes the column's numbers. */
  format?: (value: number) => string;
  /** By default numbers go right and the rest left. */
  align?: "left" | "right";
}

/** What a table shows. */
export interface TableOptions<Row> {
  /** The heading. */
  title?: string;
  /** A note underneath. */
  caption?: string;
  /** By default, every field of the rows. */
  columns?: readonly (Field<Row> | Column<Row>)[];
  /** The most rows to show. Default 100. */
  limit?: number;
}

interface FilledColumn {
  label: string;
  right: boolean;
  cells: (string | View)[];
}

function cellOf(value: unknown, format: (value: number) => string): string | View {
  if (value instanceof View) return value;
  if (value === undefined || value === null) return "–";
  if (typeof value === "number") return oneLine(format(value));
  return oneLine(
    typeof value === "object"
      ? Deno.inspect(value, { compact: true, breakLength: Infinity, depth: 2 })
      : value,
  );
}

function toHtml(columns: readonly FilledColumn[]): Markup {
  const cell = (name: string, { right }: FilledColumn, content: string | View): Markup => {
    const align = right ? "right" : "left";
    const rule = name === "th"
      ? "border-bottom:2px solid rgba(128,128,128,0.5)"
      : `border-bottom:${HAIRLINE}`;
    const nowrap = name === "td" && (right || String(content).length <= 20) ? ";white-space:nowrap" : "";
    const style = `text-align:${align};padding:5px 9px;${rule}${nowrap}`;
    return tag(name, { align, style }, content instanceof View ? content.html : content);
  };
  const rows = columns[0].cells.map((_, index) =>
    tag("tr", {}, columns.map((column) => cell("td", column, column.cells[index])))
  );
  const head = tag("thead", {}, tag("tr", {}, columns.map((column) => cell("th", column, column.label))));
  const style = "border-collapse:collapse;margin:8px 0;font-size:13px;font-variant-numeric:tabular-nums";
  return tag("div", { style: "overflow-x:auto" }, tag("table", { style }, head, tag("tbody", {}, rows)));
}

function toText(columns: readonly FilledColumn[]): string[] {
  const padded = columns.map(({ label, right, cells }) => {
    const texts = [label, ...cells.map(oneLine)];
    const width = extent(texts.map((text) => stringWidth(text)))[1];
    return texts.toSpliced(1, 0, "─".repeat(width)).map((text) => {
      const gap = " ".repeat(width - stringWidth(text));
      return right ? gap + text : text + gap;
    });
  });
  return padded[0].map((_, line) => padded.map((column) => column[line]).join("  ").trimEnd());
}

/** Rows as a table: HTML in a notebook, aligned columns in a terminal. */
export function table<Row extends object>(rows: readonly Row[], options: TableOptions<Row> = {}): View {
  if (!Array.isArray(rows) || rows.some((row) => typeof row !== "object" || row === null)) {
    throw new TunebookError(
      "Cannot make the table: pass an array of objects, such as [{ rank: 8, loss: 0.2 }]",
    );
  }
  const { title, limit = 100 } = options;
  const shown = rows.slice(0, Math.max(0, limit));
  const columns = (options.columns ?? keysOf(shown) as Field<Row>[]).map((given): FilledColumn => {
    const column: Column<Row> = typeof given === "object" ? given : { value: given };
    const values = shown.map(reader(rows, column.value));
    const numeric = values.every((value) => value == null || typeof value === "number");
    return {
      label: oneLine(column.label ?? nameOf(column.value) ?? ""),
      right: column.align ? column.align === "right" : numeric,
      cells: values.map((value) => cellOf(value, column.format ?? ((number) => formatNumber(number)))),
    };
  });
  const empty = shown.length === 0 || columns.length === 0;
  const caption = [
    rows.length === 0 && "No rows.",
    shown.length < rows.length && `The first ${formatNumber(shown.length)} of ${count(rows.length, "row")}.`,
    options.caption,
  ].filter(Boolean).join(" ");
  return new View(
    tag("div", {}, title && heading(title), !empty && toHtml(columns), caption && note(caption)),
    [title, ...empty ? [] : toText(columns), caption].filter(Boolean).map(oneLine).join("\n"),
  );
}
