import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertLess,
  assertRejects,
  assertStringIncludes,
} from "@std/assert";
import { tf } from "../../lib/gpu/tf.ts";
import {
  type Prompt,
  PromptError,
  type PromptQuery,
  type PromptRun,
  type PromptService,
  type PromptSettings,
  scorePrompt,
  TunebookError,
  tunePrompt,
  useBackend,
} from "../../mod.ts";

await useBackend("cpu");

type Fault = (request: number) => Response | Promise<Response> | undefined;

const examples = [0.5, 1, 1.5, 2, 2.5, 3];
const lossOf = ({ tokens, offsets }: Prompt, example: number) =>
  tokens.filter((id) => id !== 7).length + (example - (offsets?.[0][0] ?? 0)) ** 2 / 10;

/** Six queries a step. */
const OPTIONS = { virtualTokens: 2, dimensions: 4, samples: 2, directions: 2, batchSize: 3, tokenRate: 0.02 };
const SETTINGS = { examples, options: { ...OPTIONS, learningRate: 1e-4 }, budget: 24 };

/** The same model with no network between. */
const direct: PromptService<number> = {
  vocabulary: [5, 6, 7],
  offsets: { width: 3, deviation: 1 },
  losses: ({ examples, prompts }) => Promise.resolve(prompts.map((prompt, b) => lossOf(prompt, examples[b]))),
};

/** A service on loopback, and the client that a user would write. `fault` may answer a request, counted from 1. */
function serve(fault: Fault = () => undefined) {
  const seen = { requests: 0, answered: [] as string[] };
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const body = await request.text(), instead = fault(++seen.requests);
    if (instead) return instead;
    seen.answered.push(body);
    return Response.json(await direct.losses(JSON.parse(body), new AbortController().signal));
  });
  const service: PromptService<number> = {
    ...direct,
    async losses(query, signal) {
      const url = `http://127.0.0.1:${server.addr.port}`;
      const response = await fetch(url, { method: "POST", body: JSON.stringify(query), signal });
      if (!response.ok) throw new Error(`HTTP ${response.status}: ${await response.text()}`);
      return await response.json();
    },
  };
  return { service, seen, [Symbol.asyncDispose]: () => server.shutdown() };
}

const stored = (run: PromptRun): PromptRun => JSON.parse(JSON.stringify(run));
const learned = ({ prompt, history }: PromptRun) => JSON.stringify([prompt, history.map(({ loss }) => loss)]);
const undisturbed = async (own: Partial<PromptSettings<number>> = {}) =>
  learned(await tunePrompt({ ...SETTINGS, service: direct, ...own }));
const failure = (settings: PromptSettings<number>, says?: string) =>
  assertRejects(() => tunePrompt(settings), PromptError, says);

Deno.test("each black-box method lowers the loss of an HTTP service, whatever the concurrency", async () => {
  const methods = {
    "zo-pog": SETTINGS.options,
    bbt: { virtualTokens: 2, dimensions: 4, population: 6 },
    bdpl: { virtualTokens: 2, samples: 6, learningRate: 0.02 },
  };
  for (const [method, options] of Object.entries(methods)) {
    await using web = serve();
    const settings = { examples, method, options, budget: 90 }, { service, seen } = web;
    const run = await tunePrompt({ ...settings, service, concurrency: 4 });
    assertEquals([run.steps, run.queries, seen.requests], [15, 90, 90]);
    assertEquals(learned(run), await undisturbed(settings));
    const { prompt: start } = await tunePrompt({ ...settings, service: direct, signal: AbortSignal.abort() });
    const score = async (prompt: Prompt) => (await scorePrompt({ service, examples, prompt })).loss;
    assertLess(await score(run.prompt), await score(start) - 0.1, method);
  }
});

Deno.test("a failure or a bad reply loses no step and no answer, and the resumed run is the undisturbed one", async () => {
  const faults: [() => Response, string][] = [
    [() => new Response("Busy", { status: 503 }), "HTTP 503: Busy"],
    [() => new Response("<html>"), "JSON"],
    [() => new Response("[1, 2"), "JSON"],
    [() => Response.json([1, null, 2]), "answered null for a loss"],
    [() => new Response("[1, 1e999, 2]"), "answered Infinity for a loss"],
    [() => Response.json(["1", "2", "3"]), "a value of type string"],
    [() => Response.json({ losses: [1, 2, 3] }), "a value of type object"],
    [() => Response.json([1, 2]), "3 examples with 2 losses"],
    [() => Response.json(1.5), "3 examples with 1 losses"],
  ];
  const expected = await undisturbed(), tensors = tf.memory().numTensors;
  for (const [i, [reply, says]] of faults.entries()) {
    const at = 5 + i; // so that every place in a step has one
    await using web = serve((request) => request === at ? reply() : undefined);
    const { service, seen } = web, { run, message } = await failure({ ...SETTINGS, service }, says);
    assertEquals([run.steps, run.queries, seen.requests], [Math.floor((at - 1) / 6), at, at]);
    assertStringIncludes(message, `zo-pog stopped at step ${run.steps + 1}`);
    const resumed = await tunePrompt({ service, examples, budget: 25, resume: stored(run) });
    assertEquals([learned(resumed), resumed.queries, seen.answered.length], [expected, 25, 24]);
  }
  assertEquals(tf.memory().numTensors, tensors);
});

Deno.test("after a failure the answers under way are kept, and nothing more is sent", async () => {
  await using web = serve((request) => request % 5 === 0 ? new Response("", { status: 500 }) : undefined);
  const { service, seen } = web;
  let run: PromptRun | undefined, attempts = 0;
  while (run?.steps !== 4) {
    assertLess(attempts++, 10);
    const budget = 24 + Math.floor(seen.requests / 5);
    run = await tunePrompt({ ...SETTINGS, service, budget, concurrency: 4, resume: run }).catch((error) => {
      assert(error instanceof PromptError);
      return stored(error.run);
    });
    assertEquals(run.queries, seen.requests);
  }
  assertEquals([learned(run), seen.answered.length], [await undisturbed(), 24]);
});

Deno.test("a run outlives its server, and goes on with another", async () => {
  const first = serve();
  const onStep = ({ steps }: PromptRun) => steps === 2 && first[Symbol.asyncDispose]();
  const { run, cause } = await failure({ ...SETTINGS, service: first.service, onStep });
  assert(cause instanceof TypeError);
  await using second = serve();
  const resumed = await tunePrompt({ service: second.service, examples, budget: 25, resume: stored(run) });
  assertEquals([run.steps, second.seen.requests, learned(resumed)], [2, 12, await undisturbed()]);
});

Deno.test("a spent budget ends the run at a whole step, and a larger one goes on", async () => {
  await using web = serve();
  const { service, seen } = web, run = await tunePrompt({ ...SETTINGS, service, budget: 17 });
  assertEquals([run.steps, run.queries, seen.requests], [2, 12, 12]);
  for (const budget of [17, 0]) {
    assertEquals(stored(await tunePrompt({ service, examples, budget, resume: run })), stored(run));
  }
  assertEquals(
    learned(await tunePrompt({ service, examples, budget: 24, resume: run })),
    await undisturbed(),
  );
  assertEquals(seen.requests, 24);
});

Deno.test("failed queries are charged, so retrying a service whose quota is gone ends within the budget", async () => {
  let quota = 15;
  await using web = serve((request) => request > quota ? new Response("Quota", { status: 429 }) : undefined);
  const { service, seen } = web;
  let { run } = await failure({ ...SETTINGS, service }, "HTTP 429");
  for (let i = 0; i < 6; i++) ({ run } = await failure({ ...SETTINGS, service, resume: run }, "HTTP 429"));
  run = await tunePrompt({ ...SETTINGS, service, resume: run }); // three answers are missing, and two queries left
  assertEquals([run.steps, run.queries, seen.requests], [2, 22, 22]);
  quota = Infinity;
  assertEquals(
    learned(await tunePrompt({ service, examples, budget: 31, resume: run })),
    await undisturbed(),
  );
});

Deno.test("aborting returns the run at once, though the service never answers", async () => {
  const stop = new AbortController(), held = Promise.withResolvers<Response>();
  await using web = serve((request) => request === 9 ? (stop.abort(), held.promise) : undefined);
  const { service } = web, run = await tunePrompt({ ...SETTINGS, service, signal: stop.signal });
  held.resolve(new Response());
  assertEquals([run.steps, run.queries], [1, 9]);
  assertEquals(
    learned(await tunePrompt({ service, examples, budget: 25, resume: run })),
    await undisturbed(),
  );

  const deaf = new AbortController(), losses = () => (deaf.abort(), new Promise<never>(() => {}));
  const stopped = await tunePrompt({ ...SETTINGS, service: { ...direct, losses }, signal: deaf.signal });
  assertEquals(stopped.queries, 1);
});

Deno.test("a reply that overflows the step is asked for again", async () => {
  await using web = serve((request) => request === 9 ? Response.json([1e300, 0, 0]) : undefined);
  const { service } = web, { run } = await failure({ ...SETTINGS, service }, "Infinity");
  assertEquals(
    learned(await tunePrompt({ service, examples, budget: 30, resume: run })),
    await undisturbed(),
  );
});

Deno.test("an unfinished step keeps its rate when a larger budget stretches the decay", async () => {
  const settings = { examples, method: "bbt", options: { dimensions: 4, population: 6, decay: "linear" } };
  await using web = serve((request) => request === 10 ? new Response("", { status: 500 }) : undefined);
  const { service } = web,
    { run } = await failure({ ...settings, service, budget: 12 }),
    stop = new AbortController();
  const own = { budget: 60, resume: stored(run), signal: stop.signal, onStep: () => stop.abort() };
  assertEquals(
    learned(await tunePrompt({ service, examples, ...own })),
    await undisturbed({ ...settings, budget: 12 }),
  );
});

Deno.test("a throwing onStep loses nothing", async () => {
  const onStep = ({ steps }: PromptRun) => steps === 2 && Promise.reject(new Error("Disk full"));
  const { run } = await failure({ ...SETTINGS, service: direct, onStep }, "Disk full");
  assertEquals(learned(run), await undisturbed({ budget: 12 }));
});

Deno.test("a service that scores whole batches gets one prompt a query, and may answer with one number", async () => {
  const sizes: number[] = [];
  const losses = ({ examples, prompts }: PromptQuery<number>) => {
    sizes.push(new Set(prompts).size);
    return Promise.resolve(examples.reduce((sum, x) => sum + lossOf(prompts[0], x), 0) / examples.length);
  };
  const run = await tunePrompt({ ...SETTINGS, service: { ...direct, losses, wholeBatch: true } });
  const shared = await tunePrompt({
    ...SETTINGS,
    service: direct,
    options: { ...SETTINGS.options, probes: "batch" },
  });
  assertEquals(sizes, new Array(24).fill(1));
  assertAlmostEquals(run.prompt.offsets![0][0], shared.prompt.offsets![0][0], 1e-5);
});

Deno.test("scorePrompt gives the manual prompt's mean loss over uneven batches", async () => {
  await using web = serve();
  const { loss, queries } = await scorePrompt({ service: web.service, examples, batchSize: 4 });
  assertAlmostEquals(loss, examples.reduce((sum, x) => sum + x * x / 60, 0));
  assertEquals([queries, JSON.parse(web.seen.answered[1]).prompts], [2, [{ tokens: [] }, { tokens: [] }]]);
  for (const prompt of [{ tokens: [1.5] }, { tokens: [5], offsets: [[1]] }, { tokens: [5], offsets: "1" }]) {
    const settings = { service: web.service, examples, prompt: prompt as Prompt };
    await assertRejects(() => scorePrompt(settings), TunebookError, "Cannot score the prompt");
  }
});

Deno.test("bad settings of tunePrompt are refused before any query", async () => {
  await using web = serve();
  const { service, seen } = web,
    resume = stored(await tunePrompt({ ...SETTINGS, service: direct, budget: 6 }));
  const damaged = (own: object) => ({
    resume: { ...resume, checkpoint: { ...resume.checkpoint as object, ...own } },
  });
  const cases: [object, string][] = [
    [{ budget: undefined }, "budget"],
    [{ budget: 5 }, "one costs 6"],
    [{ budgets: 5 }, 'did you mean "budget"'],
    [{ examples: [] }, "one or more"],
    [{ concurrency: 0 }, "concurrency"],
    [{ method: "lora" }, "black-box method"],
    [{ options: { sample: 4 } }, 'did you mean "samples"'],
    [{ options: { objective: "accuracy" } }, "objective"],
    [{ onStep: "log" }, "onStep"],
    [{ service: {} }, '"losses"'],
    [{ service: { ...service, vocabulary: [1, 1] } }, '"vocabulary"'],
    [{ service: { ...service, offsets: { width: 3, deviation: 0 } } }, '"deviation"'],
    [{ service: { ...service, offsets: undefined } }, '"embed"'],
    [{ service: { ...service, offsets: undefined, embed: () => [[1], [2], [NaN]] } }, "finite numbers"],
    [{ resume, seed: 1 }, 'another "seed"'],
    [{ resume, options: { samples: 3 } }, 'another "samples"'],
    [{ resume, examples: examples.toReversed() }, "other examples"],
    [{ resume, service: { ...service, vocabulary: [7, 6, 5] } }, "has changed"],
    [{ resume: null }, "not a whole run"],
    [damaged({ memory: { z: [0] } }), "not a whole run"],
    [damaged({ answers: [[1]] }), "not a whole run"],
  ];
  for (const [own, says] of cases) {
    await assertRejects(() => tunePrompt({ ...SETTINGS, service, ...own }), TunebookError, says);
  }
  assertEquals(seen.requests, 0);
});
