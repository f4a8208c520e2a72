import { assert, assertEquals, assertFalse, assertNotEquals, assertStringIncludes } from "@std/assert";
import type { Example } from "../../lib/data/dataset.ts";
import { type DataOptions, fingerprint, loadData, readInputs, toCsv } from "../../lib/data/load.ts";
import { file, load, pairs, refuses, rows } from "./support.ts";

const LABELLED = rows(40, (i) => ({ text: `Sentence number ${i}`, label: i < 30 ? "no" : "yes" }));
const perClass = (examples: Example[]) =>
  [0, 1].map((c) => examples.filter(({ label }) => label === c).length);

Deno.test("reviews are clean, distinct and split by class", async () => {
  const { train, test, labels, report } = await loadData("reviews");
  assertEquals([train.length, perClass(test), labels], [2383, [298, 298], ["negative", "positive"]]);
  assertEquals(report.dropped, { duplicate: 21 });
  const all = [...train, ...test];
  assertEquals(new Set(all.map(({ text }) => text!.toLowerCase())).size, 2979);
  assertFalse(all.some(({ text }) => /^\s|\s$|[\x80-\x9f]/.test(text!)));
  assertEquals(all.find(({ text }) => text === "Good case, Excellent value.")?.label, 1);
  assertEquals((await loadData("reviews/yelp")).report.rows, 1000);
});

Deno.test("digits are images and sonnets are text", async () => {
  const digits = await loadData("digits");
  assertEquals([digits.train.length, digits.test.length, digits.shape], [8000, 2000, [1, 28, 28]]);
  const centre = (digit: number) =>
    digits.test.filter(({ label, values }) => label === digit && values![14 * 28 + 14] > 0.5).length;
  assert(centre(1) > 150 && centre(0) < 20, "A one crosses the centre of its image, and a zero does not");
  const sonnets = await loadData("sonnets");
  assertEquals([sonnets.task, sonnets.train.length + sonnets.test.length], ["language", 154]);
  assert(pairs(sonnets).some(([text]) => `${text}`.startsWith("Shall I compare thee")));
});

Deno.test("the split follows its seed and keeps the shares of the classes", async () => {
  const [first, again, other] = await Promise.all(
    [0, 0, 1].map((splitSeed) => loadData(LABELLED, { splitSeed })),
  );
  assertEquals(first, again);
  assertNotEquals(first.test, other.test);
  assertEquals(perClass(first.test), [6, 2]);
  assertEquals(perClass((await loadData(LABELLED, { holdout: 0.4 })).test), [12, 4]);
  assertEquals(perClass((await loadData(LABELLED, { holdout: 4 })).test), [3, 1]);
  await refuses(loadData(LABELLED, { holdout: 40 }), "Cannot hold out 40 of 40");
});

Deno.test("given held-out rows stay whole and leave the training side", async () => {
  const test = [{ Review: "SENTENCE number 3", Class: "No" }, { Review: "New", Class: "yes" }];
  const data = await loadData({ train: LABELLED, test });
  assertEquals([data.train.length, perClass(data.test), data.report.dropped], [39, [1, 1], {
    "also held out": 1,
  }]);
  await refuses(loadData({ train: LABELLED, test: LABELLED }), "Every training row");
  await refuses(loadData({ train: LABELLED, test: ["No label"] }), "no label");
});

Deno.test("shots are drawn per class, nest, and leave the held-out rows alone", async () => {
  const [two, four, other] = await Promise.all(
    [{ shots: 2 }, { shots: 4 }, { shots: 4, shotSeed: 1 }].map((options) => loadData(LABELLED, options)),
  );
  assertEquals([perClass(two.train), perClass(four.train), other.test], [[2, 2], [4, 4], two.test]);
  assert(two.train.every(({ text }) => four.train.some((example) => example.text === text)));
  assertNotEquals(four.train, other.train);
  await refuses(loadData(LABELLED, { shots: 9 }), 'class "yes" has 8');
});

Deno.test("the task and the columns are inferred", async () => {
  const cases: [object[], string, object][] = [
    [rows(9, (i) => ({ n: i, a: `Some words ${i}`, b: "xy"[i % 2] })), "classification", {
      text: "a",
      label: "b",
    }],
    [rows(9, (i) => ({ text: `t${i}`, stars: i % 5 + 1 })), "classification", {
      text: "text",
      label: "stars",
    }],
    [rows(200, (i) => ({ text: `t${i}`, label: i % 77 })), "classification", {
      text: "text",
      label: "label",
    }],
    [rows(9, (i) => ({ text: `t${i}`, price: 100 + 7 * i })), "regression", { text: "text", label: "price" }],
    [rows(9, (i) => ({ sentence1: `a${i}`, sentence2: `b${i}`, score: i / 2 })), "regression", {
      text: "sentence1",
      pair: "sentence2",
      label: "score",
    }],
    [rows(9, (i) => ({ prompt: `p${i}`, response: `r${i}`, category: "xy"[i % 2] })), "language", {
      text: "prompt",
      completion: "response",
    }],
    [rows(9, (i) => ({ question: `q${i}`, answer: i % 2 ? "yes" : "no" })), "classification", {
      text: "question",
      label: "answer",
    }],
    [rows(9, (id) => ({ id, text: `t${id}` })), "language", { text: "text" }],
    [rows(9, (i) => ({ question: `q${i}`, A: "x", B: "y", answer: "AB"[i % 2] })), "choice", {
      text: "question",
      choices: ["A", "B"],
      label: "answer",
    }],
    [
      rows(
        9,
        (i) => ({ premise: `p${i}`, question: i % 2 ? "cause" : "effect", choices: ["x", "y"], label: 0 }),
      ),
      "choice",
      { text: "premise", pair: "question", choices: ["choices"], label: "label" },
    ],
    [rows(9, (i) => ({ width: i / 2, height: i, class: "xy"[i % 2] })), "classification", {
      values: ["width", "height"],
      label: "class",
    }],
  ];
  for (const [source, task, columns] of cases) {
    const data = await loadData(source);
    assertEquals<unknown>([data.task, data.columns], [task, columns]);
    assertStringIncludes(data.report.notes.join(), `Inferred the task: ${task}`);
  }
});

Deno.test("columns that could be either are refused until named", async () => {
  const source = rows(12, (i) => ({ note: `Some words ${i}`, shop: "ab"[i % 2], mood: "xyz"[i % 3] }));
  await refuses(loadData(source), '"shop", "mood"', '"label"');
  assertEquals((await loadData(source, { label: "Mood" })).labels, ["x", "y", "z"]);
  assertEquals((await loadData(source, { label: 2 })).labels, ["a", "b"]);
  await refuses(loadData(source, { label: "mod" }), 'did you mean "mood"');
  await refuses(loadData(rows(4, (i) => ({ text: `t${i}`, label: "" }))), "every row has no label");
  await refuses(loadData(rows(4, (i) => ({ text: `t${i}`, label: "a" }))), "second class");
});

Deno.test("the right choice may be a position from 0 or 1, a letter or its text", async () => {
  for (const answers of [[0, 2], [1, 3], ["a", "C"], ["Red", "blue"]]) {
    const source = answers.map((answer, i) => ({ text: `q${i}`, options: ["red", "green", "blue"], answer }));
    assertEquals(pairs(await loadData(source)), [["q0", 0], ["q1", 2]]);
  }
  await refuses(
    loadData([0, 7].map((label) => ({ text: `q${label}`, choices: ["a", "b"], label }))),
    "row 2",
  );
});

Deno.test("a completion keeps its opening space, and an instruction joins its input", async () => {
  const { train, test } = await loadData([{ instruction: "Add", input: "1 1", output: " 2" }, {
    instruction: "Hi",
    input: "",
    output: "Ho",
  }]);
  assertEquals([...train, ...test].map(({ text, completion }) => `${text}|${completion}`).sort(), [
    "Add\n\n1 1| 2",
    "Hi|Ho",
  ]);
});

Deno.test("nested arrays become flat values with a shape", async () => {
  const images = rows(4, (i) => ({ pixels: [[[i, 1], [2, 3]]], label: i % 2 }));
  const { shape, test } = await loadData(images);
  assertEquals([shape, Array.from(test[0].values!).slice(1)], [[1, 2, 2], [1, 2, 3]]);
  await refuses(loadData([...images, { pixels: [1], label: 0 }]), "row 5", "1 values");
});

Deno.test("descriptions and prompt words follow the order of the labels", async () => {
  const data = await loadData(LABELLED, {
    labels: ["yes", "no"],
    descriptions: { No: "N.", yes: "Y." },
    prompt: "{text}? {mask}",
  });
  assertEquals([perClass(data.test), data.descriptions, data.prompt?.words], [[2, 6], ["Y.", "N."], [
    "yes",
    "no",
  ]]);
});

Deno.test("mistakes in names and options are refused with the fix", async () => {
  await refuses(loadData("reveiws"), 'did you mean "reviews"');
  await refuses(loadData(file("notes.json", "").replace("notes.json", "my.csv")), "check the path");
  await refuses(loadData(LABELLED, { label: "verdict" }), 'choose from "text", "label"');
  await refuses(loadData("reviews/imbd"), 'did you mean "reviews/imdb"');
  await refuses(loadData("bolq:folder"), 'did you mean "boolq"');
  await refuses(loadData("SST-2"), "sst2:path");
  await refuses(loadData("reviews", { text: "a" }), "does not apply");
  await refuses(loadData(null as never), "no known kind");
  await refuses(loadData({ train: LABELLED, tset: [] } as never), 'did you mean "test"');
  const mistakes: [object, string][] = [
    [{ shot: 1 }, 'did you mean "shots"'],
    [{ task: "regresion" }, 'did you mean "regression"'],
    [{ shots: 0 }, "above 0"],
    [{ holdout: NaN }, "to NaN"],
    [{ encoding: "utf-9" }, "an encoding"],
    [{ holdout: 0.1, test: LABELLED }, "does not apply"],
    [{ labels: ["no", "maybe"] }, "row 31"],
    [{ task: "language", label: "label" }, "do not fit"],
    [{ descriptions: ["One."] }, '"no", "yes"'],
    [{ prompt: "{text}" }, "no {mask}"],
    [{ prompt: "{txet} {mask}" }, 'did you mean "text"'],
  ];
  for (const [options, message] of mistakes) {
    await refuses(loadData(LABELLED, options as DataOptions), message);
  }
});

Deno.test("a data set passes through unchanged, and its labels are checked", async () => {
  const data = await loadData(LABELLED);
  const before = structuredClone(data);
  assertEquals(await loadData(data), before);
  assertEquals([(await loadData(data, { shots: 1 })).train.length, data], [2, before]);
  await refuses(loadData({ ...data, test: [{ text: "a", label: 2 }] }), "test[0]");
});

Deno.test("the fingerprint changes with anything that training sees", async () => {
  const data = await loadData(LABELLED);
  const [first, ...rest] = data.train;
  const changes = [
    {},
    { train: [...rest, first] },
    { train: [{ ...first, text: "Other" }, ...rest] },
    { train: [{ ...first, label: 1 - first.label! }, ...rest] },
    { train: [{ ...first, values: [1] }, ...rest] },
    { train: [{ ...first, values: [2] }, ...rest] },
    { train: [...data.train, data.test[0]], test: data.test.slice(1) },
    { descriptions: ["a", "b"] },
  ];
  assertEquals(new Set(changes.map((change) => fingerprint({ ...data, ...change }))).size, changes.length);
  assertEquals(fingerprint({ ...data, name: "other" }), fingerprint(data));
});

Deno.test("inputs keep their order, duplicates, empty texts and other columns", async () => {
  const path = file("a.csv", "Id,Memo,Text\n1,b,x\n2,,y\n3,b,z\n");
  const inputs = await readInputs(path, { columns: { text: "memo", label: "mood" } });
  assertEquals(inputs.examples, [{ text: "b" }, { text: "" }, { text: "b" }]);
  assertEquals([inputs.columns, inputs.rows[1]], [["Id", "Memo", "Text"], { Id: "2", Memo: "", Text: "y" }]);
  assertStringIncludes(inputs.report.notes.join(), "line 3");
  await refuses(readInputs(["One"], { columns: { text: "a", pair: "b" } }), "no pair");
});

Deno.test("inputs may be laid out otherwise than the training file", async () => {
  const { columns } = await load("a.tsv", rows(8, (i) => `${i}\tSome words ${i}\t${i % 2}\n`).join(""));
  const texts = ["Great", "Bad, truly", "So, so", "Fine"];
  const layouts = {
    "a.csv": texts.join("\n"),
    "b.csv": ["review", ...texts].join("\n"),
    "c.tsv": texts.map((text, i) => `${text}\t${i}\n`).join(""),
    "d.txt": texts.join("\n\n"),
    "e.json": JSON.stringify(texts),
  };
  for (const [name, content] of Object.entries(layouts)) {
    assertEquals(
      (await readInputs(file(name, content), { columns })).examples.map(({ text }) => text),
      texts,
      name,
    );
  }
});

Deno.test("written CSV defuses formulas and leaves numbers alone", () => {
  assertEquals(
    toCsv([{ "=a": "=1+1", b: -2 }, { "=a": ' @x,"y"', b: "-1", c: null }]),
    `'=a,b,c\n'=1+1,-2,\n"' @x,""y""",-1,\n`,
  );
});
