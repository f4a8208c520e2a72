import { gzipSync } from "node:zlib";
import { assertEquals, assertStringIncludes } from "@std/assert";
import { LIMITS } from "../../lib/data/limits.ts";
import { fingerprint, loadData, readInputs } from "../../lib/data/load.ts";
import { file, fixture, folder, jsonLines, latin1, load, pairs, refuses, utf16 } from "./support.ts";

const ROWS = [
  ["Café, with a view", "good"],
  ['"Never" again, he said', "bad"],
  ["It’s a steal; 3 €", "good"],
  ['A 5" nail in the soup', "bad"],
  ["Would come back", "good"],
  ["Slow and cold", "bad"],
];
const OBJECTS = ROWS.map(([text, label]) => ({ text, label }));
const quote = (cell: string) => /[",;]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell;
const table = (rows: string[][], delimiter = ",") =>
  rows.map((row) => row.map(quote).join(delimiter) + "\n").join("");
const BODY = table(ROWS);
const CSV = "text,label\n" + BODY;
const column = (i: number) => ROWS.map((row) => row[i]);

const FORMS: Record<string, string | Uint8Array> = {
  "byte-order mark.csv": "\ufeff" + CSV,
  "UTF-16.csv": utf16("\ufeff" + CSV),
  "UTF-16 big-endian.csv": utf16("\ufeff" + CSV).map((_, i, bytes) => bytes[i ^ 1]),
  "UTF-16 unmarked.csv": utf16(CSV),
  "Windows-1252.csv": latin1(CSV.replace("’", "\x92").replace("€", "\x80")),
  "semicolons.csv": table([["text", "label"], ...ROWS], ";"),
  "stated delimiter.csv": "sep=^\n" + table([["text", "label"], ...ROWS], "^"),
  "CRLF.csv": CSV.replaceAll("\n", "\r\n"),
  "CR.csv": CSV.replaceAll("\n", "\r"),
  "bare quotes.tsv": ROWS.map((row) => row.join("\t")).join("\n"),
  "quoted.tsv": table(ROWS, "\t"),
  "tabs.txt": ROWS.map((row) => row.toReversed().join("\t")).join("\n"),
  "bare quote.csv": CSV.replace('"A 5"" nail in the soup"', 'A 5" nail in the soup'),
  "backslashes.csv": "text,label\n" +
    ROWS.map((row) => row.map((cell) => JSON.stringify(cell)) + "\n").join(""),
  "no header.csv": BODY,
  "unknown header.csv": "Kommentar,Urteil\n" + BODY,
  "title.csv": "Our reviews, by hand\n\n" + CSV,
  "title and unknown header.csv": "Bericht,\nKommentar,Urteil\n" + BODY,
  "empty rows.csv": "\n" + CSV.replaceAll("\n", "\n,\n\n"),
  "case and spaces.csv": " TEXT , Label \n" + BODY.replace("good", " Good ").replace("bad", "ｂａｄ."),
  "trailing delimiters.csv": CSV.replaceAll("\n", ",,\n"),
  "index column.csv": table([["", "text", "label"], ...ROWS.map((row, i) => [`${i}`, ...row])]),
  "R row names.csv": table([["text", "label"], ...ROWS.map((row, i) => [`${i + 1}`, ...row])]),
  "joined files.csv": `text,label\n${table(ROWS.slice(0, 3))}\ufefftext,label\n${table(ROWS.slice(3))}`,
  "NUL padding.csv": CSV.replace("back", "back\0"),
  "fence.csv": "```csv\n" + CSV + "```\n",
  "sorted by class.csv": "text,label\n" + table(ROWS.toSorted((a, b) => a[1].localeCompare(b[1]))),
  "gzip.csv.gz": gzipSync(CSV),
  "array.json": JSON.stringify(OBJECTS, null, 2),
  "wrapped.json": JSON.stringify({ version: 1, data: OBJECTS }),
  "columns.json": JSON.stringify({ text: column(0), label: column(1) }),
  "pandas.json": JSON.stringify({ text: { ...column(0) }, label: { ...column(1) } }),
  "pandas index.json": JSON.stringify({ ...OBJECTS }),
  "pandas split.json": JSON.stringify({ columns: ["text", "label"], data: ROWS }),
  "lines.json": jsonLines(OBJECTS),
  "key case and NaN.jsonl": jsonLines(OBJECTS).replace('"text"', '" Text"') + '{"text": "NaN", "label": NaN}',
  "fastText.txt": ROWS.map(([text, label]) => `__label__${label} ${text}\n`).join(""),
};

for (const [name, content] of Object.entries(FORMS)) {
  Deno.test(`a file gives the same examples and split as clean rows: ${name}`, async () => {
    const data = await load(name, content);
    assertEquals(pairs(data), ROWS.toSorted());
    assertEquals(fingerprint(data), fingerprint(await loadData(OBJECTS)));
  });
}

Deno.test("quotes on separate lines of a TSV do not merge those lines", async () => {
  const data = await load("a.tsv", '"It opens well\t1\nDull\t0\nand so it ends"\t1\nPoor\t0\n');
  assertEquals(pairs(data), [['"It opens well', "1"], ["Dull", "0"], ["Poor", "0"], [
    'and so it ends"',
    "1",
  ]]);
});

Deno.test("a quoted TSV cell keeps its tabs and line breaks", async () => {
  const { examples } = await readInputs(file("a.tsv", 'label\ttext\nx\t"One\n\ttwo"\ny\t1\n'));
  assertEquals(examples, [{ text: "One\n\ttwo" }, { text: "1" }]);
});

Deno.test("an oddly written label does not turn the first row into a header", async () => {
  const rest = "Bad\t0\nFine\t1\nPoor\t0\n";
  assertEquals(pairs(await load("a.tsv", "Able\t１\n" + rest))[0], ["Able", "1"]);
  assertEquals((await load("a.tsv", "Able\tN/A\n" + rest)).report.dropped, { "no label": 1 });
});

Deno.test("dropped rows are counted by reason, and the counts add up", async () => {
  const { report, train, test } = await load(
    "a.csv",
    CSV + ",\nUnsure,\nOdd,N/A\n,good\nSLOW  and cold,bad\n",
  );
  assertEquals(report.dropped, { "empty": 1, "no label": 2, "no text": 1, "duplicate": 1 });
  assertEquals([report.rows, train.length + test.length], [11, 6]);
  assertStringIncludes(report.notes.join(), "no label is line 9");
});

Deno.test("a total row is no example, and decimal commas are read", async () => {
  const data = await load("a.csv", "text;score\nOne;1,5\nTwo;2,250\nThree;-1\nFour;NA\nTotal;2,75\n");
  assertEquals(pairs(data), [["One", 1.5], ["Three", -1], ["Two", 2.25]]);
  assertEquals(data.report.dropped, { "total": 1, "no label": 1 });
});

Deno.test("what is ambiguous or broken is refused with its line", async () => {
  await refuses(load("a.csv", CSV + '"Two\nlines",bad\nGood, very,good\n'), "line 10", "3 cells");
  await refuses(load("a.csv", CSV + '"Open,good\nNext,bad\n'), "line 8", "quote");
  await refuses(load("a.csv", CSV + '"Open,good\nNext,bad\nSaid "hi",good\n'), "line 8", "quote");
  await refuses(load("a.csv", 'text,score\nOne,"1,234"\nTwo,7.5\n'), "line 2", "thousands");
  await refuses(load("a.csv", "text,score\nOne,1.5\nTwo,7.5\nThree,#DIV/0!\n"), "line 4", "not a number");
  await refuses(load("a.csv", latin1("text,label\ncaf\xc3\xa9 \xc3\xa9,a\ncaf\xe9,b\n")), "line 3", "UTF-8");
  await refuses(load("a.jsonl", jsonLines(OBJECTS) + '{"text": "cut'), "line 7", "JSON");
  await refuses(load("a.json", '[\n{"text": "a"},\n{"text" "b"}\n]'), "line 3", "JSON");
  await refuses(
    load("a.jsonl", jsonLines([...OBJECTS, { text: "x", label: ["a", "b"] }]), { task: "classification" }),
    "line 7",
    "one label",
  );
  await refuses(
    load("a.txt", "__label__a One\n__label__a __label__b Two\n", { task: "classification" }),
    "line 2",
    "one label",
  );
  await refuses(load("a.csv", "text,label,label\na,x,y\nb,y,x\n"), "Cannot tell", '"label (2)"');
});

Deno.test("another code page is not guessed, and is read when named", async () => {
  const bytes = latin1("text\nfine\n\xef\xf0\xe8\xe2\xe5\xf2\n");
  await refuses(load("a.csv", bytes), "line 3", '"encoding"');
  assertEquals(
    (await readInputs(file("a.csv", bytes), { encoding: "windows-1251" })).examples[1].text,
    "привет",
  );
  // In Shift JIS, the second byte of many kana is a plain letter.
  const kana = latin1("text\n\x83\x4a\x83\x54\x83\x5a\n");
  await refuses(load("a.csv", kana), "line 2", "shift_jis");
  assertEquals((await readInputs(file("a.csv", kana), { encoding: "shift_jis" })).examples[0].text, "カサセ");
});

Deno.test("files of other kinds are named for what they are", async () => {
  await refuses(load("a.xlsx", "PK\x03\x04"), "workbook");
  await refuses(load("a.parquet", "version https://git-lfs.github.com/spec/v1"), "git lfs pull");
  await refuses(load("a.csv", "<!DOCTYPE html><html>"), "web page");
  await refuses(load("a.csv", Uint8Array.from({ length: 256 }, (_, i) => (200 + 7 * i) % 256)), "not text");
  await refuses(load("a.csv", "\n"), "empty");
  await refuses(load("a.csv", "text,label\n"), "no rows");
  await refuses(load("a.csv.gz", gzipSync(CSV).subarray(0, 30)), "cut short");
});

Deno.test("sources beyond the limits are refused", async () => {
  const huge = file("a.csv", CSV);
  Deno.truncateSync(huge, LIMITS.bytes + 1);
  await refuses(loadData(huge), "256 MiB");
  await refuses(load("a.csv", "a\n".repeat(LIMITS.rows + 2)), "2,000,000 rows");
  await refuses(load("a.csv", "text,label" + ",a".repeat(LIMITS.columns)), "10,000 columns");
  await refuses(load("a.json", "[".repeat(101) + "]".repeat(101)), "100 deep");
  await refuses(loadData(fixture("too-long.parquet")), "2,000,000 rows");
  await refuses(loadData(Array(LIMITS.rows + 1)), "2,000,000 rows");
});

for (const codec of ["none", "snappy", "gzip", "brotli", "zstd", "lz4"]) {
  Deno.test(`Parquet from pyarrow is read with its class names: ${codec}`, async () => {
    const data = await loadData(fixture(`${codec}.parquet`));
    assertEquals(data.labels, ["sour", "fresh"]);
    assertEquals(pairs(data), [["Café au lait", "fresh"], ["Cold soup", "sour"], ["Two\nlines", "sour"], [
      "好吃 🍜",
      "fresh",
    ]]);
    assertEquals(data.report.dropped, { "no text": 1, "no label": 1 });
    assertEquals((await readInputs(fixture(`${codec}.parquet`))).rows[1].idx, "1152921504606846977");
  });
}

Deno.test("Parquet lists become choices, and a cut file is refused", async () => {
  const { train, test } = await loadData(fixture("choices.parquet"));
  assertEquals([...train, ...test].map(({ choices, label }) => choices![label!]).sort(), [
    "4",
    "down",
    "white",
  ]);
  await refuses(load("a.parquet", Deno.readFileSync(fixture("zstd.parquet")).subarray(0, 400)), "Parquet");
});

Deno.test("plain text is read by paragraph or by line, and long text is cut without loss", async () => {
  const stanzas = [1, 2, 3, 4, 5].map((i) => `Verse ${i},\n  and its echo`);
  const texts = async (content: string) =>
    pairs(await load("a.txt", content)).map(([text]) => text as string);
  assertEquals(await texts(stanzas.join("\n\n\n")), stanzas);
  assertEquals(await texts("One, two\nThree, four\n\nFive, six\n"), ["Five, six", "One, two", "Three, four"]);
  const words = Array.from({ length: 900 }, (_, i) => `w${i}`);
  const passages = await texts(words.join(" "));
  assertEquals([passages.length, passages.flatMap((text) => text.split(" ")).sort()], [5, words.sort()]);
});

Deno.test("a folder gives its shards to train on and its validation file to hold out", async () => {
  const shards = {
    "data/train-00000-of-00002.jsonl": jsonLines(OBJECTS.slice(0, 2)),
    "data/validation-00000-of-00001.jsonl": jsonLines(OBJECTS.slice(4)),
    "data/test-00000-of-00001.jsonl": '{"text": "Withheld"}',
  };
  await refuses(loadData(folder(shards)), "1 of 2 shards");
  const data = await loadData(
    folder({ ...shards, "data/train-00001-of-00002.jsonl": jsonLines(OBJECTS.slice(2, 4)) }),
  );
  assertEquals([pairs(data), data.test.length], [ROWS.toSorted(), 2]);
  await refuses(loadData(folder({ "train.csv": CSV, "train.tsv": CSV })), "name the training file");
  await refuses(loadData(`${folder({ "mine.csv": CSV })}/mnie.csv`), 'mine.csv"?');
});
