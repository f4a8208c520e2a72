import { assert, assertEquals, assertGreater, assertLess, assertStringIncludes } from "@std/assert";
import { existsSync } from "node:fs";
import { loadRun } from "../../lib/train/saving/load.ts";
import { namesIn, outcome } from "../saving/support.ts";
import { finished, start, workplace } from "./support.ts";

const STEPS = 200;
const ARGS = `--model random --model-config hidden_size=16 --model-config intermediate_size=16 --data my.csv
  --method lora --steps ${STEPS} --set decay=cosine --set batchSize=2 --evaluate-every 3 --holdout 2`.split(
  /\s+/,
);

function savedSteps(folder: string): number {
  return existsSync(`${folder}/run.json`)
    ? JSON.parse(Deno.readTextFileSync(`${folder}/run.json`)).summary.steps
    : 0;
}

/** Sends a signal as soon as `ready` holds, which is watched without a pause so as to land inside a write. */
async function signalWhen(child: Deno.ChildProcess, signal: Deno.Signal, ready: () => boolean) {
  const result = finished(child);
  let ended = false;
  result.then(() => ended = true);
  while (!ended) {
    for (const until = performance.now() + 2; performance.now() < until;) {
      if (!ready()) continue;
      child.kill(signal);
      return await result;
    }
    await new Promise((resolve) => setTimeout(resolve, 4));
  }
  throw new Error(`The run ended before it could be signalled: ${(await result).err}`);
}

Deno.test("killed at any moment or interrupted, --resume ends bit-identical", {
  ignore: Deno.build.os === "windows",
}, async () => {
  using folder = workplace();
  const run = folder.at("run"), tune = (...more: string[]) => start(folder.root, "tune", [...ARGS, ...more]);
  const again = (every = "1") => tune("--out", "run", "--resume", "--save-every", every);
  const writing = (start: string) =>
    namesIn(run).some((name) => name.startsWith(start) && name.endsWith(".incomplete"));
  const kill = async (child: Deno.ChildProcess, ready: () => boolean) =>
    assertEquals((await signalWhen(child, "SIGKILL", ready)).signal, "SIGKILL");

  await kill(tune("--out", "run", "--save-every", "50"), () => existsSync(run));
  assert(!existsSync(folder.at("run", "run.json")));
  await kill(again(), () => namesIn(run).length > 0);
  for (const file of ["trained", "state", "run.json"]) {
    const before = savedSteps(run);
    await kill(again(), () => writing(file) && savedSteps(run) > before);
    assertGreater((await loadRun(run)).steps, before);
  }

  const before = savedSteps(run);
  const stopped = await signalWhen(
    tune("--out", "run", "--resume", "--save-every", "1", "--json"),
    "SIGINT",
    () => savedSteps(run) > before,
  );
  assertEquals(stopped.code, 130);
  assertEquals(JSON.parse(stopped.out)[0].steps, savedSteps(run));
  assertLess(savedSteps(run), STEPS);
  assertStringIncludes(stopped.err, "--resume");

  const resumed = await finished(start(folder.root, "tune", ["--out", "run", "--resume"]));
  assertEquals(resumed.code, 0, resumed.err);
  await finished(tune("--out", "whole"));
  assertEquals(outcome(await loadRun(run)), outcome(await loadRun(folder.at("whole"))));
  assertEquals(namesIn(run), namesIn(folder.at("whole")));

  Deno.writeTextFileSync(folder.at("my.csv"), "One row more,good\n", { append: true });
  assertStringIncludes((await finished(again())).err, "differ from those the run was trained on");
});
