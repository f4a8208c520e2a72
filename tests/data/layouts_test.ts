import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { loadData, readInputs, toCsv } from "../../lib/data/load.ts";
import { all, brought, file, jsonLines, load, readings, refuses, rows } from "./support.ts";

const QUESTION = "Which aisle has the kettle?";
const ANSWER = "The kettle is in aisle 1.";
const EXCHANGE = [{ role: "user", content: QUESTION }, { role: "assistant", content: ANSWER }];
const kettle = async (name: string, options = {}) =>
  all(await loadData(brought(name), options)).find((example) => JSON.stringify(example).includes("kettle"));

Deno.test("instruction data is read as a prompt and its answer", async () => {
  const expected = {
    "alpaca-with-text.jsonl": { text: QUESTION, completion: ANSWER },
    "prompt-response-with-text.jsonl": { text: QUESTION, completion: ANSWER },
    "system-question-response.jsonl": { text: QUESTION, system: "Answer briefly.", completion: ANSWER },
    "squad-like.jsonl": {
      text: "The kettle is kept in aisle 1.\n\nWhere is the kettle?",
      completion: "aisle 1",
    },
    "dolly-context.jsonl": {
      text: "How much does the kettle cost?\n\nPrice list: the kettle costs 10 euros and weighs 1 kg.",
      completion: "It costs 10 euros.",
    },
    "chat-messages.jsonl": { messages: [{ role: "system", content: "You help in a shop." }, ...EXCHANGE] },
    "chat-messages-with-source.jsonl": { messages: EXCHANGE },
    "chat-sharegpt.jsonl": { messages: EXCHANGE },
    "chat-sharegpt-id.json": { messages: EXCHANGE },
    "chat-prompt-completion-lists.jsonl": { messages: EXCHANGE },
  };
  for (const [name, example] of Object.entries(expected)) {
    assertEquals<unknown>(await kettle(name), example, name);
  }
  assertEquals(await kettle("chat-sharegpt.jsonl", { text: "conversations" }), { messages: EXCHANGE });
});

Deno.test("conversations are read from Python's print, parts, bare lists and a history", async () => {
  const turns = (
    i: number,
  ) => [{ role: "user", content: `It's ${i}\nnow` }, { role: "assistant", content: "Yes" }];
  const printed = (i: number) =>
    `[{'content': "It's ${i}\\nnow", 'role': 'user'}\n {'content': 'Yes', 'role': 'assistant'}]`;
  const parts = (i: number) =>
    turns(i).map(({ role, content: text }) => ({ role, content: [{ type: "text", text }] }));
  const files = {
    "a.csv": toCsv(rows(5, (i) => ({ id: i, Dialog: printed(i) }))),
    "b.jsonl": jsonLines(rows(5, (i) => ({ messages: parts(i) }))),
    "c.jsonl": jsonLines(rows(5, turns)),
    "d.json": JSON.stringify(
      rows(5, (i) => ({ prompt: turns(i)[0].content, completion: turns(i).slice(1) })),
    ),
  };
  for (const [name, content] of Object.entries(files)) {
    assertEquals(
      all(await load(name, content)).map(({ messages }) => JSON.stringify(messages)).sort(),
      rows(5, (i) => JSON.stringify(turns(i))),
      name,
    );
  }
  const [{ messages }] = (await loadData(
    rows(5, (i) => ({ instruction: `Go on ${i}`, output: `No ${i}`, history: [["Hi", "Ho"]] })),
  )).test;
  assertEquals(messages!.map(({ role, weight }) => [role, weight]), [["user", undefined], ["assistant", 0], [
    "user",
    undefined,
  ], ["assistant", undefined]]);
  const odd = [[turns(8)[0]], [...turns(9), { role: "tool", content: "{}" }]];
  const { report } = await loadData([...rows(5, turns), ...odd].map((messages) => ({ messages })));
  assertEquals(report.dropped, { "no completion": 1, "a tool call": 1 });
  await refuses(loadData([{ messages: [{ role: "narrator", content: "x" }] }]), "row 1", '"narrator"');
});

Deno.test("SQuAD's own nesting gives a row for each question", async () => {
  const qas = rows(
    5,
    (i) => ({ question: `Who is ${i}?`, answers: i ? [{ text: `N${i}` }, { text: "x" }] : [] }),
  );
  const data = await load(
    "a.json",
    JSON.stringify({ data: [{ title: "T", paragraphs: [{ context: "It is a list.", qas }] }] }),
  );
  assertEquals(all(data).map(({ completion }) => completion).sort(), ["N1", "N2", "N3", "N4"]);
  assert(data.test[0].text!.startsWith("It is a list.\n\nWho is"));
});

Deno.test("a prompt that holds its answer is reported", async () => {
  const { report } = await loadData(
    rows(5, (i) => ({ text: `Q ${i}? It is ${i}.</s>`, output: `It is ${i}.` })),
  );
  assertStringIncludes(report.notes.join(), "5 of 5 prompts already hold their answer");
});

Deno.test("preference data is refused with a way to train on the chosen answers", async () => {
  for (const name of ["dpo.jsonl", "dpo-stock-refusal.jsonl"]) {
    await refuses(loadData(brought(name)), "preference training is not offered");
    const [advice] = await readings(loadData(brought(name)));
    assertEquals(await kettle(name, advice), { text: QUESTION, completion: ANSWER });
  }
  const lists = rows(
    5,
    (i) => ({
      prompt: `p${i}`,
      chosen: [{ role: "user", content: `p${i}` }, EXCHANGE[1]],
      rejected: EXCHANGE,
    }),
  );
  const [advice] = await readings(loadData(lists));
  assertEquals((await loadData(lists, advice)).test[0].messages![1], EXCHANGE[1]);
});

Deno.test("a second text is read, whatever its name and script", async () => {
  const sentences = (i: number) => [`The first sentence is here, ${i}`, `And another one follows it, ${i}`];
  const mrpc = "Quality\t#1 ID\t#2 ID\t#1 String\t#2 String\n" +
    rows(8, (i) => [i % 2, i, 9 + i, ...sentences(i)].join("\t")).join("\n");
  assertEquals((await load("a.tsv", mrpc)).columns, {
    text: "#1 String",
    pair: "#2 String",
    label: "Quality",
  });
  const chinese = await loadData(brought("pairs-chinese-no-header.csv"));
  assertEquals(all(chinese).find(({ label }) => label === 4.6), {
    text: "这个水壶很好用。",
    pair: "水壶用起来很不错。",
    label: 4.6,
  });
  const wic = rows(
    8,
    (i) => ({
      word: `w${"abcdefgh"[i]}`,
      sentence1: sentences(i)[0],
      sentence2: sentences(i)[1],
      label: i % 2,
    }),
  );
  const { test: [{ text }], columns } = await loadData(wic);
  assert(/^w.\n\nThe first/.test(text!), text);
  assertEquals((await readInputs(wic, { columns })).examples[0].text, `wa\n\n${sentences(0)[0]}`);
});

Deno.test("text that would be left out is asked about, and each answer works", async () => {
  const news = rows(
    8,
    (i) => ({ title: `A short headline ${i}`, text: `The body of story ${i}`, label: i % 2 }),
  );
  const [both, one] = await readings(loadData(news));
  assert(/^A short headline \d\n\nThe body/.test((await loadData(news, both)).test[0].text!));
  assert(/^The body/.test((await loadData(news, one)).test[0].text!));
  const faq = rows(8, (i) => ({ Frage: `Wo ist das Ding ${i}?`, Antwort: `Es ist im Gang ${i}.` }));
  const [forward] = await readings(loadData(faq));
  assert((await loadData(faq, forward)).test[0].completion!.startsWith("Es ist"));
});

Deno.test("a text that spilled into unnamed columns is joined again", async () => {
  const data = await loadData(brought("header-with-empty-names.csv"));
  assert(all(data).some(({ text }) => text === "You have won, reply today, or lose it"));
  assertStringIncludes(data.report.notes.join(), "line 7");
});

Deno.test("tagged words are the same from CoNLL, lists, spans and a row for each word", async () => {
  const tagged = async (path: string, options = {}) => {
    const data = await loadData(path, options);
    return all(data).map(({ words, tags }) =>
      words!.map((word, i) => `${word}/${data.labels[tags![i]]}`).join(" ")
    ).sort();
  };
  const [first, ...others] = await Promise.all(
    ["ner-tokens.jsonl", "ner-tabs.conll", "ner-spaces.txt"].map((name) => tagged(brought(name))),
  );
  assert(first.includes("The/O kettle/B-ITEM ships/O from/O Lyon/B-LOC ./O"));
  assertEquals(others, [first, first]);
  const expected = rows(5, (i) => `#/O New/B-LOC York/I-LOC ${i}/O`), names = ["O", "B-LOC", "I-LOC"];
  const files = {
    "a.txt": "-DOCSTART- -X- -X- O\n\n" +
      rows(5, (i) => `# # O O\nNew NNP B-NP B-LOC\nYork NNP I-NP I-LOC\n${i} CD I-NP O\n`).join("\n"),
    "b.tsv": "word\ttag\n" +
      rows(5, (i) => `# id = ${i}\n#\tO\nNew\tB-LOC\nYork\tI-LOC\n${i}\tO\n`).join("\n"),
    "c.csv": "Sentence #,Word,POS,Tag\n" +
      rows(5, (i) => `S${i},#,X,O\n,New,X,B-LOC\n,York,X,I-LOC\n,${i},X,O\n`).join(""),
    "d.jsonl": jsonLines(rows(5, (i) => ({ text: `# New York ${i}`, label: [[2, 10, "LOC"]] }))),
    "e.csv": toCsv(
      rows(5, (i) => ({ Wörter: `['#', 'New', 'York', '${i}']`, Marken: "['O', 'B-LOC', 'I-LOC', 'O']" })),
    ),
  };
  for (const [name, content] of Object.entries(files)) {
    assertEquals(await tagged(file(name, content)), expected, name);
  }
  const numbered = jsonLines(
    rows(
      5,
      (i) => ({ tokens: ["#", "New", "York", `${i}`], pos_tags: [5, 5, 5, 7], ner_tags: [0, 1, 2, 0] }),
    ),
  );
  assertEquals(await tagged(file("f.jsonl", numbered), { labels: names }), expected);
  await refuses(load("g.conll", "a O\nb B-X\n\nc\nd O\n"), "line 4", "1 fields");
});
