import { assertEquals } from "@std/assert";
import { loadData, readInputs } from "../../lib/data/load.ts";
import { folder, jsonLines, pairs, refuses } from "./support.ts";

const read = (template: string, files: Record<string, string>) => loadData(`${template}:${folder(files)}`);
const split = (train: object[], held: object[]) => ({
  "train.jsonl": jsonLines(train),
  "val.jsonl": jsonLines(held),
});

Deno.test("SST-2 holds out GLUE's dev file, and not its unlabelled test file", async () => {
  const data = await read("sst2", {
    "SST-2/train.tsv": "sentence\tlabel\na joy \t1\na bore \t0\n",
    "SST-2/dev.tsv": "sentence\tlabel\nso dull\t0\n",
    "SST-2/test.tsv": "index\tsentence\n0\tunknown\n",
  });
  assertEquals(pairs(data), [["a bore", "negative"], ["a joy", "positive"], ["so dull", "negative"]]);
  assertEquals([data.test, data.prompt?.words], [[{ text: "so dull", label: 0 }], ["terrible", "great"]]);
  await refuses(read("sst2", { "train.tsv": "sentence\tlabel\na\t0\nb\t2\n" }), "line 3", '"0", "1"');
});

Deno.test("SST-5 counts from 1 in fastText files and from 0 on the hub", async () => {
  const expected = [["a", "very negative"], ["b", "very positive"], ["c", "very positive"]];
  const fastText = { "sst_train.txt": "__label__1\ta\n__label__5\tb\n", "sst_dev.txt": "__label__5\tc\n" };
  assertEquals(pairs(await read("sst5", fastText)), expected);
  const hub = split([{ text: "a", label: 0 }, { text: "b", label: 4 }], [{
    text: "c",
    label: 4,
    label_text: "very positive",
  }]);
  assertEquals(pairs(await read("sst5", hub)), expected);
  await refuses(read("sst5", { "train.csv": "text,label\na,2\nb,3\n" }), "from 0 or from 1");
});

Deno.test("TREC gives the same classes in its first release and both hub versions", async () => {
  const expected = [["How far ?", "number"], ["Where ?", "location"], ["Why ?", "description"]];
  const original = {
    "train_5500.label": "NUM:dist How far ?\nLOC:city Where ?\n",
    "TREC_10.label": "DESC:reason Why ?\n",
  };
  assertEquals(pairs(await read("trec", original)), expected);
  for (const [column, numbers] of Object.entries({ "coarse_label": [5, 4, 2], "label-coarse": [4, 5, 0] })) {
    const rows = expected.map(([text], i) => ({ text, [column]: numbers[i] }));
    assertEquals(pairs(await read("trec", split(rows.slice(0, 2), rows.slice(2)))), expected);
  }
});

Deno.test("RTE is the same from GLUE, SuperGLUE and the hub", async () => {
  const header = "index\tsentence1\tsentence2\tlabel\n";
  const forms = [
    { "train.tsv": header + '0\t"A" said\tB\tentailment\n', "dev.tsv": header + "0\tC\tD\tnot_entailment\n" },
    split([{ premise: '"A" said', hypothesis: "B", label: "entailment" }], [{
      premise: "C",
      hypothesis: "D",
      label: "not_entailment",
    }]),
    split([{ sentence1: '"A" said', sentence2: "B", label: 0 }], [{
      sentence1: "C",
      sentence2: "D",
      label: 1,
    }]),
  ];
  for (const files of forms) {
    const { train, test } = await read("rte", files);
    assertEquals([train, test], [[{ text: '"A" said', pair: "B", label: 0 }], [{
      text: "C",
      pair: "D",
      label: 1,
    }]]);
  }
});

Deno.test("BoolQ takes a label or an answer", async () => {
  const { train, test, labels } = await read(
    "boolq",
    split([{ question: "q", passage: "P", label: true }], [{ question: "r", passage: "P", answer: false }]),
  );
  assertEquals([train, test, labels], [[{ text: "P", pair: "q", label: 1 }], [{
    text: "P",
    pair: "r",
    label: 0,
  }], ["no", "yes"]]);
});

Deno.test("COPA becomes sentences to complete, in training and in prediction", async () => {
  const xml = (asks: string, answer: number) =>
    `<?xml version="1.0"?>\n<copa-corpus><item id="1" asks-for="${asks}" most-plausible-alternative="${answer}">
     <p>It rained &amp; blew.</p><a1>I got wet.</a1><a2>Clouds came.</a2></item></copa-corpus>`;
  const item = { premise: "It rained & blew.", choice1: "I got wet.", choice2: "Clouds came." };
  const choices = ["I got wet.", "clouds came."];
  const forms = [
    { "copa-dev.xml": xml("cause", 2), "copa-test.xml": xml("effect", 1) },
    split([{ ...item, question: "cause", label: 1 }], [{ ...item, question: "effect", label: 0 }]),
  ];
  for (const files of forms) {
    const { train, test, columns } = await read("copa", files);
    assertEquals(train, [{ text: "It rained & blew because", choices, label: 1 }]);
    assertEquals(test, [{ text: "It rained & blew so", choices, label: 0 }]);
    const { examples } = await readInputs([{ ...item, question: "effect" }], { columns });
    assertEquals(examples, [{ text: "It rained & blew so", choices }]);
  }
});
