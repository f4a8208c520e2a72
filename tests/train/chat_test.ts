import { assert, assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { TunebookError } from "../../lib/base/errors.ts";
import { loadData } from "../../lib/data/load.ts";
import { openCheckpoint } from "../../lib/models/files/open.ts";
import { generate } from "../../lib/models/generate.ts";
import { compileTemplate } from "../../lib/models/heads/chat_template.ts";
import type { LanguageModel } from "../../lib/models/heads/language.ts";
import { templateWriter } from "../../lib/models/heads/writers.ts";
import { loadModel } from "../../lib/models/load.ts";
import { prepareJob } from "../../lib/train/job.ts";
import { briefJob, train } from "../../lib/train/train.ts";
import { all, brought, rows } from "../data/support.ts";
import { lacksPython, PYTHON, skipWhen } from "../support/needs.ts";

const model = brought("tiny-llama");
const turns = (...texts: string[]) =>
  texts.map((content, i) => ({ role: i % 2 ? "assistant" : "user", content }));
const SYSTEM = { role: "system", content: "Be brief." };
const writerOf = async (template: string) => {
  const tokenizer = await (await openCheckpoint(model)).tokenizer();
  return {
    tokenizer,
    writer: await templateWriter("test", { ...tokenizer, chat: { ...tokenizer.chat!, template } }),
  };
};

/** The marks tell `transformers` what to score. They are taken out before a template is run here. */
const TEMPLATES = [
  "{% for m in messages %}{{ '<|im_start|>' + m.role + ':\\n' }}{% if m.role == 'assistant' %}{% generation %}" +
  "{{ m.content | trim }}<|im_end|>{% endgeneration %}{% else %}{{ m.content }}<|im_end|>{% endif %}{{ '\\n\\n' }}" +
  "{% endfor %}{% if add_generation_prompt %}{{ '<|im_start|>assistant:\\n' }}{% endif %}",
  "{% for m in messages %}{% if m.role == 'assistant' %}{% generation %}{{ ' ' + m.content + eos_token }}" +
  "{% endgeneration %}{% else %}({{ m.role }}) {{ m.content }} ={% endif %}{% endfor %}",
];

Deno.test("ids, masks and prompts are those of transformers", {
  ignore: skipWhen(lacksPython("transformers", "jinja2")),
}, async () => {
  const conversations = [turns("Hi", "Hi"), [
    SYSTEM,
    ...turns("Where is é?", "In aisle 3.\n", "assistant", "It is 4"),
  ]];
  const cases = TEMPLATES.flatMap((template) => conversations.map((messages) => ({ template, messages })));
  const python = spawnSync(PYTHON, [join(import.meta.dirname!, "chat_ids.py"), model], {
    input: JSON.stringify(cases),
    encoding: "utf8",
  });
  assertEquals(python.status, 0, python.stderr);
  const expected: { ids: number[]; mask: number[]; prompt: number[] }[] = JSON.parse(python.stdout);
  for (const [i, { template, messages }] of cases.entries()) {
    const { writer } = await writerOf(template.replace(/\{% (end)?generation %\}/g, ""));
    const { ids, spans } = writer.transcript(messages), length = expected[i].mask.lastIndexOf(1) + 1;
    assertEquals(ids, expected[i].ids.slice(0, length));
    assertEquals(
      ids.map((_, at) => +spans.some(([from, to]) => at >= from && at < to)),
      expected[i].mask.slice(0, length),
    );
    if (template.includes("add_generation_prompt")) {
      assertEquals(writer.prompt(messages.slice(0, -1)), expected[i].prompt);
    }
    assertEquals(writer.prompt(messages.slice(0, -1)), ids.slice(0, spans.at(-1)![0]));
  }
});

Deno.test("a template that refuses a system prompt gets it in the first turn, and one with no end gets the model's", async () => {
  const { tokenizer, writer } = await writerOf(
    "{% for m in messages %}{% if m.role == 'system' %}{{ raise_exception('no') }}{% endif %}{{ m.content }};{% endfor %}",
  );
  assertEquals(
    tokenizer.decode(writer.transcript([SYSTEM, ...turns("Hi", "Ho")]).ids),
    "Be brief.\n\nHi;Ho<|endoftext|>",
  );
});

Deno.test("a template cannot run or grow without end", () => {
  const templates = {
    "counts too far": "{% for i in range(1000000000) %}{% endfor %}",
    "runs too long":
      "{% set r = range(9999) %}{% for i in r %}{% for j in r %}{{ '' }}{% endfor %}{% endfor %}",
    "writes too much":
      "{% set n = namespace(s='ab') %}{% for i in range(40) %}{% set n.s = n.s + n.s %}{% endfor %}",
    "call stack": "{% macro f() %}{{ f() }}{% endmacro %}{{ f() }}",
  };
  for (const [fault, template] of Object.entries(templates)) {
    assertThrows(
      () => compileTemplate("m", { template, tokens: {} })(turns("a"), true),
      TunebookError,
      fault,
    );
  }
});

Deno.test("the example that is shown marks what is scored", async () => {
  const shown = async (settings: object) =>
    (await briefJob(await prepareJob({ model, ...settings }))).example;
  const data = rows(5, (i) => ({ messages: turns(`a${i}`, "b", "c", "d") }));
  assertEquals(
    (await shown({ data }))!.replace(/\d/, ""),
    "<|im_start|>user\na<|im_end|>\n<|im_start|>assistant\n⟦b<|im_end|>⟧\n" +
      "<|im_start|>user\nc<|im_end|>\n<|im_start|>assistant\n⟦d<|im_end|>⟧",
  );
  assertEquals(
    (await shown({ data, model: "random" }))!.replace(/\d/, ""),
    "<begin>User: a\nAssistant:⟦ b<end>⟧\nUser: c\nAssistant:⟦ d<end>⟧",
  );
  assertStringIncludes((await shown({ data: brought("faq-repeated-answers.csv") }))!, "tills.<|im_end|>⟧");
  assertStringIncludes(
    (await shown({ data: brought("faq-repeated-answers.csv"), dataOptions: { chatTemplate: false } }))!,
    "?⟦ The",
  );
});

Deno.test("training and generation cut a long prompt alike, and a cut answer or text gets no end token", async () => {
  const data = await loadData(brought("long-prompt.jsonl")), [example] = data.train;
  using tuned = await loadModel(model, data, { maxTokens: 96 }) as LanguageModel;
  const { ids, truncated } = await tuned.opening(example.text!), batch = tuned.prepare([example]);
  assertEquals([truncated, ids], [true, [...batch.tokens.ids.subarray(0, batch.predicting.indices[0] + 1)]]);
  assert(ids.length <= 96 && tuned.network.tokenizer.decode(ids).includes(example.text!.split("\n")[0]));
  const long = all(await loadData(brought("one-long-answer.jsonl"))).find(({ completion }) =>
    completion!.length > 99
  )!;
  const { targets } = tuned.prepare([long]);
  assertEquals([targets.length, targets.includes(batch.targets.at(-1)!)], [96, false]);
  using plain = await loadModel(model, await loadData(brought("text-only.jsonl")), {
    maxTokens: 16,
  }) as LanguageModel;
  const texts = [{ text: "Hi" }, { text: "Hi", unfinished: true }, { text: "Hi ".repeat(20) }];
  assertEquals(
    texts.map((one) => plain.prepare([one]).targets.at(-1) === plain.network.tokenizer.special.end),
    [true, false, false],
  );
});

Deno.test("a tuned model answers and stops, given text, turns or its own file", async () => {
  const data = rows(6, (i) => ({ messages: [SYSTEM, ...turns(`Is ${i} in?`, "Yes.")] }));
  const run = await train({
    model,
    data,
    method: "full",
    steps: 25,
    options: { learningRate: 0.01, batchSize: 2 },
  });
  assertEquals((await run.predict([...data.slice(0, 1)])).map(({ prediction }) => prediction), ["Yes."]);
  assertEquals((await run.predict(["Is 7 in?"]))[0].prediction, "Yes.");
  using tuned = await run.open();
  assertEquals([await generate(tuned, "Is 8 in?"), await generate(tuned, turns("Is 9 in?"))], [
    "Yes.",
    "Yes.",
  ]);
});
