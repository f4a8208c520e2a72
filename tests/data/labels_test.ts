import { assertEquals, assertStringIncludes } from "@std/assert";
import { loadData } from "../../lib/data/load.ts";
import { entitiesOf } from "../../lib/data/tags.ts";
import { all, brought, load, readings, refuses, rows } from "./support.ts";

const labelled = (labels: unknown[], name = "label", count = 4 * labels.length) =>
  rows(count, (i) => ({ text: `Text ${i}`, [name]: labels[i % labels.length] }));

Deno.test("labels keep their spelling, and codes are classes", async () => {
  for (const options of [{}, { task: "classification" as const }]) {
    assertEquals((await loadData(brought("code-labels.csv"), options)).labels, [
      "01.1",
      "01.10",
      "02.5",
      "47.11",
    ]);
  }
  assertEquals((await loadData(brought("zero-padded-labels.csv"))).labels, ["007", "010", "042", "100"]);
  assertEquals(
    (await loadData(brought("many-code-labels.csv"))).labels,
    rows(24, (i) => String(1000 + 10 * i)),
  );
  assertEquals((await loadData(labelled(["m²", "kg"]))).labels, ["kg", "m²"]);
  assertEquals((await loadData(labelled(["0", "1", "1.0", "1"]))).labels, ["0", "1"]);
  const codes = labelled(rows(24, (i) => 500 + 7 * i), "Warengruppe");
  const tasks = await Promise.all((await readings(loadData(codes))).map((advice) => loadData(codes, advice)));
  assertEquals(tasks.map(({ task }) => task), ["classification", "regression"]);
});

Deno.test("amounts may carry a unit", async () => {
  const amounts = [[["$1,200", "$950.50", "$12,000"], [950.5, 1200, 12000]], [["1.200,50 €", "7 €", "80 €"], [
    7,
    80,
    1200.5,
  ]], [["12 kg", "3.5 kg", "40 kg"], [3.5, 12, 40]]];
  for (const [spelled, values] of amounts) {
    assertEquals(
      all(await loadData(labelled(spelled, "price", 3))).map(({ label }) => label!).sort((a, b) => a - b),
      values,
    );
  }
  assertEquals((await loadData(labelled([100, 250, 900], "price"))).task, "regression");
});

Deno.test("a point is between thousands only where the rest of the column shows it", async () => {
  const amounts = [
    [["20.718", "950,5", "80"], [80, 950.5, 20718]],
    [["20.718", "950", "1.200"], [950, 1200, 20718]],
    [["20.718", "950", "1.2"], [1.2, 20.718, 950]],
    [["20.718", "5.000", "1.200"], [1.2, 5, 20.718]],
  ];
  for (const [spelled, values] of amounts) {
    const labels = all(await loadData(labelled(spelled, "price", 3))).map(({ label }) => label!);
    assertEquals(labels.sort((a, b) => a - b), values);
  }
});

Deno.test("−1 is withheld beside classes from 0, and a class in sentiment", async () => {
  const hidden = await loadData(brought("hidden-test")), nli = await loadData(brought("nli-minus-one.jsonl"));
  assertEquals([hidden.labels, all(hidden).length, hidden.test.length], [["0", "1"], 48, 10]);
  assertEquals([nli.labels, nli.report.dropped], [["0", "1", "2"], { "no label": 1 }]);
  assertEquals((await loadData(labelled([-1, 0, 1]))).labels, ["-1", "0", "1"]);
  assertEquals(
    (await loadData(labelled([-1, 0, 1, 2]), { labels: ["-1", "0", "1", "2"] })).report.dropped,
    {},
  );
  await refuses(
    loadData(brought("hidden-test/train.jsonl"), { test: brought("hidden-test/test.jsonl") }),
    "withheld",
  );
  await refuses(loadData(brought("other-spelling")), "none of those of training");
});

Deno.test("several labels are the same from lists, joined text and a column for each", async () => {
  const classes = async (name: string) => {
    const data = await loadData(brought(name));
    return all(data).map(({ text, labels }) => `${text} ${labels!.map((i) => data.labels[i]).sort()}`).sort();
  };
  const lists = await classes("multilabel-lists.jsonl");
  assertStringIncludes(lists.join("|"), "The backpack is the best I have owned. price,quality|");
  for (const kind of ["joined", "onehot", "pandas"]) {
    assertEquals(await classes(`multilabel-${kind}.csv`), lists);
  }
  const [several, amounts] = await readings(loadData(brought("multilabel-ids.tsv")));
  assertEquals((await loadData(brought("multilabel-ids.tsv"), several)).labels, ["1", "8", "15"]);
  assertEquals((await loadData(brought("multilabel-ids.tsv"), amounts)).task, "regression");
  for (
    const labels of [["a|b", "a", "b"], ["a; b", "b;a"], ["['a' 'b']", "[]"], [{ a: 1, b: 1 }, {
      a: 0,
      b: 1,
    }]]
  ) {
    const { task, labels: names } = await loadData(labelled(labels));
    assertEquals([task, names], ["multilabel", ["a", "b"]]);
  }
  assertEquals((await load("a.txt", "__label__a One\n__label__a __label__b Two\n")).task, "multilabel");
  for (
    const labels of [["Food, Drink", "Toys"], ["good", "very good", "bad", "very bad"], ["['a']", "['b']"]]
  ) {
    assertEquals((await loadData(labelled(labels))).task, "classification");
  }
  assertEquals((await loadData(labelled(["1,5", "2", "2,5", "3"], "score"))).task, "regression");
});

Deno.test("balanced weights give each class the same total", async () => {
  const { classWeights } = await loadData(brought("imbalanced.csv"), { classWeights: "balanced" });
  assertEquals(classWeights, [160 / (2 * 8), 160 / (2 * 152)]);
  assertEquals((await loadData(brought("imbalanced.csv"), { classWeights: { Fraud: 5 } })).classWeights, [
    5,
    1,
  ]);
  await refuses(loadData(brought("prices.csv"), { classWeights: "balanced" }), "does not apply");
});

Deno.test("entities are found in each tagging scheme", () => {
  const found = (tags: string) =>
    entitiesOf(tags.split(" ")).map(({ type, start, end }) => `${type}${start}${end}`);
  assertEquals(found("B-A I-A B-A I-B O I-A"), ["A02", "A23", "B34", "A56"]);
  assertEquals(found("S-A B-A E-A I-A U-B"), ["A01", "A13", "A34", "B45"]);
  assertEquals(found("PER PER O LOC"), ["PER02", "LOC34"]);
});
