import { assert, assertEquals, assertFalse } from "@std/assert";
import { parse } from "csv-parse/sync";
import fc from "fast-check";
import { TunebookError } from "../../lib/base/errors.ts";
import { loadData, readInputs, toCsv } from "../../lib/data/load.ts";
import { file, fixture, jsonLines, load, utf16 } from "./support.ts";

const settings = { seed: 1, numRuns: 100 };
const awkward = fc.string({ unit: fc.constantFrom(...`ab ,;|"'\\\t\né好🍜=+-@1`), maxLength: 12 });
const texts = fc.array(awkward.map((text) => text.trim()).filter(Boolean), { minLength: 1, maxLength: 12 });
const saving = fc.record({ newline: fc.constantFrom("\n", "\r\n"), mark: fc.boolean(), wide: fc.boolean() });

function saved(text: string, { newline, mark, wide }: { newline: string; mark: boolean; wide: boolean }) {
  const content = (mark || wide ? "\ufeff" : "") + text.replaceAll("\n", newline);
  return wide ? utf16(content) : content;
}

Deno.test("any texts survive a delimited file, in order", async () => {
  const style = fc.record({
    delimiter: fc.constantFrom(",", ";", "\t", "|"),
    quoteAll: fc.boolean(),
    first: fc.boolean(),
  });
  await fc.assert(
    fc.asyncProperty(texts, style, saving, async (texts, { delimiter, quoteAll, first }, how) => {
      const quote = (cell: string) =>
        quoteAll || /["\n]/.test(cell) || cell.includes(delimiter) ? `"${cell.replaceAll('"', '""')}"` : cell;
      const lines = [["text", "label"], ...texts.map((text) => [text, "x"])]
        .map((row) => (first ? row : row.reverse()).map(quote).join(delimiter));
      const { examples } = await readInputs(file("a.csv", saved(lines.join("\n"), how)));
      assertEquals(examples.map(({ text }) => text), texts);
    }),
    settings,
  );
});

Deno.test("any texts survive JSON and JSON Lines, in order", async () => {
  await fc.assert(
    fc.asyncProperty(texts, fc.boolean(), saving, async (texts, lines, how) => {
      const rows = texts.map((text, id) => ({ id, text }));
      const inputs = await readInputs(
        file("a.json", saved(lines ? jsonLines(rows) : JSON.stringify(rows, null, 1), how)),
      );
      assertEquals([inputs.rows, inputs.examples.map(({ text }) => text)], [rows, texts]);
    }),
    settings,
  );
});

Deno.test("a damaged file is read or refused in one line, and never crashes a reader", async () => {
  const encode = (text: string) => new TextEncoder().encode(text);
  const rows = ["a b", "c, d", "e", "f"].map((text, i) => ({ text, label: i % 2 }));
  const samples = fc.constantFrom<[string, Uint8Array]>(
    ["a.csv", encode(toCsv(rows))],
    ["a.tsv", encode('a "b"\t0\nc\t1\nd\t0\ne\t1\n')],
    ["a.json", encode(JSON.stringify(rows))],
    ["a.jsonl", encode(jsonLines(rows))],
    ["a.txt", encode("__label__a b\n__label__b c\n__label__a d\n")],
    ["a.parquet", Deno.readFileSync(fixture("snappy.parquet"))],
  );
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(...encode('",\n\t[]{} ')));
  await fc.assert(
    fc.asyncProperty(
      samples,
      fc.array(fc.tuple(fc.nat(), byte), { maxLength: 4 }),
      fc.option(fc.nat(80)),
      async ([name, sample], edits, end) => {
        const bytes = sample.slice(0, end ?? undefined);
        for (const [at, value] of edits) bytes[at % bytes.length] = value;
        await load(name, bytes).catch((error) =>
          assert(error instanceof TunebookError && !error.message.includes("\n"), error.stack)
        );
      },
    ),
    settings,
  );
});

Deno.test("no text lands on both sides of a split, and every row is kept or counted", async () => {
  const row = fc.record({
    text: fc.string({ unit: fc.constantFrom(..."aAb c"), maxLength: 4 }),
    label: fc.nat(2),
  });
  const anchors = ["w", "x", "y", "z"].map((text, i) => ({ text, label: i % 2 }));
  await fc.assert(
    fc.asyncProperty(
      fc.array(row, { maxLength: 60, size: "max" }),
      fc.nat(),
      fc.boolean(),
      async (random, splitSeed, given) => {
        const rows = [...anchors, ...random];
        const held = given ? [{ text: "v", label: 0 }, ...random.slice(0, 9)] : undefined;
        const { train, test, report } = await loadData(rows, { splitSeed, test: held });
        const key = ({ text }: { text?: string }) => text!.toLowerCase().replace(/ +/g, " ");
        assert(new Set(train.map(key)).isDisjointFrom(new Set(test.map(key))));
        const counted = Object.values(report.dropped).reduce((a, b) => a + b, train.length + test.length);
        assertEquals([report.rows, counted], Array(2).fill(rows.length + (held?.length ?? 0)));
      },
    ),
    settings,
  );
});

Deno.test("no written text starts a formula, wherever a spreadsheet splits it, and only apostrophes are added", () => {
  fc.assert(
    fc.property(awkward, awkward, awkward, (name, first, second) => {
      const csv = toCsv([{ [`${name}!`]: first, other: second }]);
      const cells: string[] = parse(csv).flat();
      const pieces = [...cells, ...csv.split(/[;\t\n]/).map((piece) => piece.replace(/^["\s]+/, ""))];
      for (const piece of pieces) assertFalse(/^\s*[=+\-@]/.test(piece) && !/^[-+]\d+(,|$)/.test(piece), csv);
      const bare = (text: string) => text.replaceAll("'", "");
      assertEquals(cells.map(bare), [`${name}!`, "other", first, second].map(bare));
    }),
    { ...settings, numRuns: 1000 },
  );
});
