import { assert, assertEquals, assertGreater, assertMatch, assertStringIncludes } from "@std/assert";
import { tinyBase } from "../exchange/support.ts";
import { namesIn } from "../saving/support.ts";
import { task, workplace } from "./support.ts";

Deno.test("a run tuned on a file predicts from another folder, with the training file gone", async () => {
  using folder = workplace();
  const tuned = await task(
    folder.root,
    "tune",
    "--data",
    "my.csv",
    "--method",
    "lora",
    "--out",
    "run",
    "--steps",
    "25",
    "--set",
    "batchSize=8",
    "--set",
    "learningRate=0.005",
  );
  assertEquals(tuned.code, 0, tuned.err);
  assertMatch(tuned.out, /^lora +0\.693 → /m);
  assertStringIncludes(tuned.err, 'Took text from "text", label from "label"');
  assertStringIncludes(tuned.err, "Dropped 1 of 37 rows (no label: 1)");

  Deno.removeSync(folder.at("my.csv"));
  Deno.mkdirSync(folder.at("elsewhere"));
  const rows = "prediction,text\n@me,The hotel was splendid\n-1,=1+1 The hotel was horrid\n";
  Deno.writeTextFileSync(folder.at("elsewhere", "new.csv"), rows);
  const args = ["predict", "--from", "../run", "--data", "new.csv", "--out", "answers.csv"];
  const predicted = await task(folder.at("elsewhere"), ...args, "--json");
  assertEquals(
    JSON.parse(predicted.out).map(({ text, prediction }: Record<string, string>) => [text, prediction]),
    [
      ["The hotel was splendid", "good"],
      ["=1+1 The hotel was horrid", "bad"],
    ],
  );
  const lines = Deno.readTextFileSync(folder.at("elsewhere", "answers.csv")).split("\n");
  assertEquals(lines[0], "input_prediction,text,prediction,confidence,p(bad),p(good)");
  assertMatch(lines[1], /^'@me,The hotel was splendid,good,0\.\d+,/);
  assertMatch(lines[2], /^-1,'=1\+1 The hotel was horrid,bad,/);
  assertStringIncludes((await task(folder.at("elsewhere"), ...args)).err, "it exists");
});

Deno.test("--json gives one array for a comparison, whose folders move with their model", async () => {
  using folder = workplace();
  tinyBase("bert", folder.at("old", "base"));
  const { code, out, err } = await task(
    folder.at("old"),
    ...[
      "tune",
      "--model",
      "base",
      "--data",
      "../my.csv",
      "--method",
      "lora,mezo+lora",
      "--steps",
      "2",
      "--json",
    ],
    ...["--set", "rank=2", "--set", "mezo+lora.rank=3", "--seed", "7", "--backend", "cpu", "--out", "runs"],
    ...["--max-tokens", "4", "--holdout", "6", "--labels", "good,bad"],
  );
  assertEquals(code, 0, err);
  const [lora, mezo] = JSON.parse(out);
  assertEquals([lora.method, lora.backend, lora.model, lora.seed], ["lora", "cpu", "base", 7]);
  assertEquals([lora.options.rank, mezo.options.rank], [2, 3]);
  assertEquals([lora.examples, lora.labels], [{ train: 30, test: 6 }, ["good", "bad"]]);
  assertEquals([lora.forwardPasses, lora.backwardPasses, mezo.forwardPasses, mezo.backwardPasses], [
    2,
    2,
    4,
    0,
  ]);
  assertEquals([lora.report.truncated, lora.report.dropped], [36, { "no label": 1 }]);
  for (const value of [lora.trainable, lora.peakBytes, lora.seconds, lora.before.loss, lora.after.loss]) {
    assertGreater(value, 0);
  }
  assertEquals(namesIn(folder.at("old", "runs")), ["lora", "mezo+lora"]);

  Deno.renameSync(folder.at("old"), folder.at("new"));
  const piped = await task(folder.root, "predict", "--from", "new/runs/mezo+lora", "--data", "my.csv");
  assertEquals(piped.out.trimEnd().split("\n").length, 38, piped.err);
  assertStringIncludes(piped.err, "Truncated 37 of 37 rows");
});

Deno.test("a mistake gets one line that names the fix, and writes nothing", async () => {
  using folder = workplace();
  const mistakes = {
    "tune --method lorra --out run": 'Unknown method "lorra": did you mean "lora"?',
    "tune --method lora,mezo --set rnak=2": 'did you mean "rank"?',
    "tune --method lora --set lroa.rank=2": 'did you mean "lora"?',
    "tune --method lora --set rank": "needs key=value",
    "tune --method lora --resume": "add --out DIR",
    "tune --method lora --out .": "not empty",
    "predict --from run --data my.csv": 'no saved run in "run"',
  };
  for (const [line, message] of Object.entries(mistakes)) {
    const { code, out, err } = await task(folder.root, ...line.split(" "));
    assertEquals([code, out], [2, ""], line);
    assert(/^error: [^\n]+\n$/.test(err) && err.includes(message), `${line}: ${err}`);
  }
  assertEquals(namesIn(folder.root), ["my.csv"]);
});
