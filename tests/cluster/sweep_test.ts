import { assert, assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { sweepChart, sweepView } from "../../lib/cells/views/sweep.ts";
import { sweep, type SweepSettings } from "../../lib/cluster/sweep.ts";
import { expandSweep } from "../../lib/cluster/sweep/grid.ts";
import { admitJob } from "../../lib/cluster/sweep/job.ts";
import { pack } from "../../lib/cluster/sweep/submit.ts";
import { decode, encode } from "../../lib/cluster/sweep/wire.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { train } from "../../lib/train/train.ts";
import { TINY_MLP } from "../support/tiny.ts";
import { POINTS } from "./support.ts";

await useBackend("cpu");

Deno.test("a grid's keys go to the methods that have them, and a method's own settings win", async () => {
  const { jobs } = await expandSweep({
    ...POINTS,
    methods: ["lora", { method: "mezo", grid: { learningRate: ["1e-4"] } }, {
      method: "bora",
      options: { rank: 8 },
      steps: 3,
    }],
    grid: { rank: [2, 4], learningRate: [0.1], steps: [5] },
    options: { batchSize: 4 },
    seeds: [0, 7],
  });
  assertEquals([...new Set(jobs.map(({ shown }) => shown.label))], [
    "lora rank=2 learningRate=0.1 steps=5",
    "lora rank=4 learningRate=0.1 steps=5",
    "mezo learningRate=0.0001 steps=5",
    "bora learningRate=0.1",
  ]);
  assertEquals(
    jobs.map(({ settings: { seed, steps, options } }) => [seed, steps, options.rank, options.batchSize]),
    [[5, 2], [5, 4], [5, undefined], [3, 8]].flatMap((own) => [[0, ...own, 4], [7, ...own, 4]]),
  );
});

Deno.test("each job of a local sweep is the run that tune gives, and one that diverges stops no other", async () => {
  const result = await sweep({
    ...TINY_MLP,
    methods: ["full"],
    grid: { learningRate: [1e38, 0.001, 0.03] },
    seeds: [0, 1],
    steps: 8,
  });
  const alone = await train({
    ...TINY_MLP,
    method: "full",
    options: { learningRate: 0.03 },
    seed: 1,
    steps: 8,
  });
  assertEquals(result.jobs.map(({ status }) => status), ["failed", "failed", "done", "done", "done", "done"]);
  assertEquals(result.rows.at(-1), { method: "full", learningRate: 0.03, seed: 1, ...alone.after });
  const lines = String(sweepView(result)).split("\n"),
    [a, b] = result.runs.slice(2).map(({ after }) => after.loss);
  assertEquals(lines[1], "4 of 6 jobs done · 2 failed · in this process");
  assertEquals(lines.slice(5, 8).map((line) => line.split(/ +/)[1]), ["0.03", "0.001", "1e+38"]);
  assertStringIncludes(
    lines[5],
    `${((a + b) / 2).toFixed(3)} ± ${(Math.abs(a - b) / Math.SQRT2).toFixed(3)}`,
  );
  assertStringIncludes(lines.at(-1)!, "Failed: full learningRate=1e+38, seed 0");
  assertStringIncludes(String(sweepChart(result)), "Held-out loss by learningRate");
});

Deno.test("Stop keeps the finished jobs of a local sweep, and no half of a run", async () => {
  const stop = new AbortController(), label = "<script>x</script>";
  const result = await sweep({
    ...TINY_MLP,
    methods: [{ method: "full", label }],
    seeds: [0, 1, 2],
    steps: 5,
  }, {
    signal: stop.signal,
    onProgress: ({ jobs }) => jobs[1].step === 2 && stop.abort(),
  });
  assertEquals([result.stopped, result.runs.length], [true, 1]);
  assertEquals(result.jobs.map(({ status }) => status), ["done", "waiting", "waiting"]);
  assert(!String(sweepView(result).html).includes(label));
});

Deno.test("bad settings are refused before any training or connection", async () => {
  const server = "127.0.0.1:1", many = Array.from({ length: 200 }, (_, i) => i + 1);
  const cases: [object, string][] = [
    [{ methods: [] }, "Cannot sweep nothing"],
    [{ grid: { rnak: [1] } }, 'did you mean "rank"'],
    [{ grid: { rank: 4 } }, "a list of at least one value"],
    [{ grid: { rank: [4, -1] } }, 'Cannot set "rank" to -1'],
    [{ grid: { rank: [4, "4"] } }, "twice"],
    [{ grid: { rank: [4] }, options: { rank: 2 } }, "both set and sweep"],
    [{ grid: { rank: many }, seeds: many }, "40000 jobs"],
    [{ seeds: [0.5] }, 'Cannot set "seed"'],
    [{ seed: 1 }, 'did you mean "seeds"'],
    [{ detach: true }, "name a server"],
    [{ server, overwrite: "false" }, "true or false"],
    [{ server, name: "a.>" }, "Cannot name a sweep"],
    [{ server, backend: "cpu" }, "give each worker --backend"],
    [{ server, ...TINY_MLP, modelOptions: {} }, "since it is code"],
    [{ server: "" }, "No NATS server is named"],
  ];
  for (const [change, message] of cases) {
    await assertRejects(
      () => sweep({ ...POINTS, methods: ["lora"], ...change } as SweepSettings),
      TunebookError,
      message,
    );
  }
});

Deno.test("a job can name no path unless the worker allows that very name", async () => {
  const [{ bytes }] = pack(await expandSweep({ ...POINTS, methods: ["lora"] })).jobs.values();
  const job = decode(bytes) as object, allowed = ["models/mine"];
  for (const model of ["minilm", "models/mine"]) {
    assertEquals(admitJob({ ...job, model }, allowed).model, model);
  }
  const cases: [object, string][] = [
    [{ model: "models/mine/../other" }, "--allow-model"],
    [{ model: "owner/name" }, "--allow-model"],
    [{ model: "random", modelOptions: { tokenizer: "models/other" } }, "--allow-model"],
    [{ model: { name: "x" } }, '"model"'],
    [{ data: "private.csv" }, '"data"'],
    [{ dataOptions: { test: "private.csv" } }, '"dataOptions"'],
    [{ out: "somewhere" }, '"out"'],
    [{ resume: "somewhere" }, '"resume"'],
    [{ format: 2 }, "same release"],
  ];
  for (const [change, message] of cases) {
    assertThrows(() => admitJob({ ...job, ...change }, allowed), TunebookError, message);
  }
});

Deno.test("every number crosses the wire exactly, and code does not cross", () => {
  const value = {
    numbers: [NaN, -Infinity, -0, 0.1 + 0.2],
    part: Float32Array.of(1, 1 / 3, NaN).subarray(1),
  };
  assertEquals(decode(encode(value)), value);
  assertThrows(() => encode({ options: { ask: () => 1 } }), TunebookError, "never code");
});
