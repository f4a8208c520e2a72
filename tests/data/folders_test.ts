import { assert, assertAlmostEquals, assertEquals, assertStringIncludes } from "@std/assert";
import { unzipSync, zipSync } from "fflate";
import { fingerprint, loadData, readInputs, toCsv } from "../../lib/data/load.ts";
import {
  all,
  brought,
  fixture,
  folder,
  latin1,
  load,
  pairs,
  readings,
  refuses,
  rows,
  utf16,
} from "./support.ts";

const picture = (name: string) => Deno.readFileSync(fixture(`pictures/${name}`));

Deno.test("a folder for each class, of texts in any encoding, among the litter of archives", async () => {
  const data = await loadData(folder({
    "train/good/1.txt": utf16("\ufeffTrès bon"),
    "train/good/2": "Fine",
    "train/bad/deep/3.TXT": latin1("Très mauvais"),
    "train/bad/._3.txt": "\0\x05\x16",
    "train/urls_bad.txt": "x",
    "test/good/4.txt": "Great",
    "README.md": "About",
  }));
  assertEquals(pairs(data), [["Fine", "good"], ["Great", "good"], ["Très bon", "good"], [
    "Très mauvais",
    "bad",
  ]]);
  assertEquals([data.test.length, (await loadData(brought("class-folders"))).labels], [1, ["neg", "pos"]]);
  const mixed = folder({ "a/1.txt": "A", "a/2.txt": "B", "b/3.txt": "C", "b/4.txt": "D", "5.txt": "E" });
  const read = await Promise.all((await readings(loadData(mixed))).map((advice) => loadData(mixed, advice)));
  assertEquals(read.map((data) => [data.task, all(data).length]), [["classification", 4], ["language", 5]]);
});

Deno.test("every text of a folder is read, though one is named for training", async () => {
  const texts = all(await loadData(brought("notes-folder"))).map(({ text }) => text!.split(":")[0]);
  assertEquals([texts.length, new Set(texts).size], [24, 3]);
});

Deno.test("pictures look the same in every mode and orientation", async () => {
  const { rows: files, examples } = await readInputs(fixture("pictures"), {
    columns: { image: "image" },
    shape: [1, 8, 16],
  });
  assertEquals(files.length, 19);
  examples.forEach(({ values }, i) => {
    const corners = [16 + 1, 16 + 14, 6 * 16 + 1, 6 * 16 + 14].map((at) => values![at]);
    corners.forEach((value, corner) => assertAlmostEquals(value, corner ? 1 : -1, 0.1, `${files[i].image}`));
  });
});

Deno.test("pictures are read from class folders and from lists, or said to be missing", async () => {
  const { shape, labels, train } = await loadData(brought("images"));
  assertEquals([shape, labels], [[1, 4, 4], ["dark", "light"]]);
  assert(train.every(({ values, label }) => values![0] > 0 === (label === 1)));
  await refuses(loadData(brought("image-list")), "line 2", "is missing");
  const light = (i: number) => Deno.readFileSync(brought(`images/train/light/${2 * i + 1}.png`));
  const files = {
    "img/0.png": picture("rgb.png"),
    ...Object.fromEntries(rows(3, (i) => [`img/${i + 1}.png`, light(i)])),
  };
  const list = toCsv(rows(4, (i) => ({ Datei: i % 2 ? `img\\${i}.png` : `${i}.png`, label: i % 2 })));
  assertEquals((await loadData(folder({ ...files, "labels.csv": list }))).shape, [1, 64, 64]);
  const huge = picture("rgb.png");
  new DataView(huge.buffer).setUint32(16, 2 ** 30);
  const faults = [[huge, "pixels"], [picture("rgb.jpg").slice(0, 300), "damaged"], [
    "GIF89a",
    "not a PNG or JPEG",
  ]] as const;
  for (const [bytes, fault] of faults) {
    await refuses(loadData(folder({ ...files, "img/2.png": bytes, "labels.csv": list })), "2.png", fault);
  }
});

Deno.test("a sheet gives what its CSV does", async () => {
  const texts = ["Très bon", "Two\nlines", "a, b & <c>", "Bad"];
  const csv = await load("a.csv", toCsv(texts.map((text, i) => ({ text, label: i % 2 ? "010" : "007" }))));
  assertEquals(fingerprint(await loadData(fixture("titled.xlsx"))), fingerprint(csv));
  const plain = await loadData(brought("sheet.xlsx"));
  assertStringIncludes(pairs(plain).join("|"), "The pillow broke after two days.,0");
  const [, prices] = await readings(loadData(fixture("sheets.xlsx")));
  assertEquals(all(await loadData(fixture("sheets.xlsx"), prices)).map(({ label }) => label).sort(), [
    0.1,
    0.2,
    0.3,
    0.4,
  ]);
  const far = new TextEncoder().encode(
    '<worksheet><sheetData><row r="999999"><c r="XFD999999"/></row></sheetData></worksheet>',
  );
  const parts = unzipSync(Deno.readFileSync(brought("sheet.xlsx")));
  await refuses(load("a.xlsx", zipSync({ ...parts, "xl/worksheets/sheet1.xml": far })), "cells");
  await refuses(load("a.zip", zipSync({ "a.csv": far })), "unpack");
});
