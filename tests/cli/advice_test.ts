import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { withFlags } from "../../lib/cli/advice_flags.ts";
import { dataAdvice } from "../../lib/data/advice.ts";
import { brought } from "../data/support.ts";
import { namesIn, scratch } from "../saving/support.ts";
import { task } from "./support.ts";

const MODEL = ["--model", brought("tiny-llama")];

Deno.test("advice becomes flags that a shell passes on as they are", () => {
  const advice = dataAdvice({
    text: "it's $(x) }",
    context: ["a", "b c"],
    labels: ["-1", "0"],
    chatTemplate: false,
  });
  assertEquals(
    withFlags(`use ${advice}`),
    `use --text 'it'\\''s $(x) }' --context 'a,b c' --labels=-1,0 --no-chat-template`,
  );
  assertEquals(withFlags('as in { tasks: "a" }'), 'as in { tasks: "a" }');
});

Deno.test("a question's flag works, and a dry run says what was understood and writes nothing", async () => {
  using folder = scratch();
  const command = [
    "tune",
    "--data",
    brought("multilabel-ids.tsv"),
    ...MODEL,
    "--out",
    "run",
    "--dry-run",
    "--json",
  ];
  const asked = await task(folder.root, ...command), [, flags] = /if it is, use (.*?);/.exec(asked.err)!;
  const { code, out, err } = await task(
    folder.root,
    ...command,
    ...flags.split(" "),
    "--epochs",
    "2",
    "--batch-size",
    "8",
  );
  const [{ method, plannedSteps, task: kind }] = JSON.parse(out);
  assertEquals([asked.code, code, method, plannedSteps, kind, namesIn(folder.root)], [
    2,
    0,
    "lora",
    8,
    "multilabel",
    [],
  ]);
  for (const part of ["multi-label", '3 classes in training: "1"', "→ ⟦"]) assertStringIncludes(err, part);
});

Deno.test("the usual controls reach the run, and its errors are shown", async () => {
  using folder = scratch();
  const flags = "--steps 2 --lr 0.01 --set batch_size=4 --keep-best --class-weights 0=2,1=1 --errors 2 --json"
    .split(" ");
  const { out } = await task(folder.root, "tune", "--data", brought("noisy.csv"), ...MODEL, ...flags);
  const [{ options, examples, review, before }] = JSON.parse(out);
  assertEquals([options.learningRate, options.batchSize, examples.validation, review.errors.length], [
    0.01,
    4,
    10,
    2,
  ]);
  assert(before.loss > Math.LN2 + 0.1);
});
