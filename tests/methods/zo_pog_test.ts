import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertNotEquals,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { cosine, dot, norm, squaredDistance } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { mean, Sample } from "../../lib/base/statistics.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { make } from "../../lib/methods/core/parts.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { bbt, bdpl } from "../../lib/methods/zo_pog/baselines.ts";
import { rankTokens } from "../../lib/methods/zo_pog/local.ts";
import {
  gumbelPolicy,
  gumbelSoftmax,
  policyGradient,
  simplexPolicy,
} from "../../lib/methods/zo_pog/policy.ts";
import { Projector } from "../../lib/methods/zo_pog/projector.ts";
import type { Memory, Probe, Search } from "../../lib/methods/zo_pog/search.ts";
import type { Prompt, PromptService } from "../../lib/methods/zo_pog/service.ts";
import { deviationOf, openSpace } from "../../lib/methods/zo_pog/space.ts";
import { zoPog } from "../../lib/methods/zo_pog/zo_pog.ts";
import { modelService } from "../../lib/train/black_box/model_service.ts";
import { scorePrompt, tunePrompt } from "../../lib/train/black_box/tune_prompt.ts";
import { train } from "../../lib/train/train.ts";
import { TINY_DECODER } from "../support/tiny.ts";

await useBackend("cpu");

const SMALL = { virtualTokens: 2, candidates: 3, dimensions: 3, samples: 3, directions: 2 };
const WIDTH = 64;
const embedding = (id: number) => {
  const random = new Random(id, "embedding");
  return Array.from({ length: WIDTH }, () => random.normal());
};

/** A service whose loss is a function of the prompt, with every prompt that it was sent. */
function recording(
  loss: (prompt: Prompt, example: number) => number,
  own: Partial<PromptService<number>> = {},
) {
  const log: (readonly Prompt[])[] = [];
  const service: PromptService<number> = {
    vocabulary: [10, 11, 12, 13, 14, 15],
    offsets: { width: WIDTH, deviation: 1 },
    embed: (tokens) => Promise.resolve(tokens.map(embedding)),
    losses({ examples, prompts }) {
      log.push(prompts);
      return Promise.resolve(prompts.map((prompt, b) => loss(prompt, examples[b])));
    },
    ...own,
  };
  return { service, log, examples: [1, 2, 3] };
}

/** One step on two examples, with each probe and its losses. */
async function oneStep(
  search: Search,
  loss: (choices: readonly number[], z: Float64Array, example: number) => number,
  { memory = search.start(3), rate = 0.1, index = 0 }: { memory?: Memory; rate?: number; index?: number } =
    {},
) {
  const log: (Probe & { losses: number[] })[] = [];
  const ask = (probes: readonly Probe[]) =>
    Promise.resolve(probes.map((probe) => {
      const losses = [0, 1].map((b) => loss(probe.choices!, probe.points?.[b % probe.points.length]!, b));
      log.push({ ...probe, losses });
      return losses;
    }));
  return { next: await search.step(memory, { ask, index, random: new Random(5), rate, separate: 2 }), log };
}

const mixed = (choices: readonly number[], z: Float64Array, b: number) =>
  choices[0] - choices[1] / 2 + (b + 1) * Math.sin(z[0] + 2 * z[1] - z[2]);
const assertNear = (actual: ArrayLike<number>, expected: ArrayLike<number>, tolerance = 1e-9) => {
  assertEquals(actual.length, expected.length);
  assertLess(Math.sqrt(squaredDistance(Float64Array.from(actual), Float64Array.from(expected))), tolerance);
};

Deno.test("zo-pog learns both halves from a loss that has no derivative", async () => {
  const stairs = ({ tokens, offsets }: Prompt) =>
    tokens.filter((id) => id !== 12).length + Math.round(4 * Math.abs(offsets![0][0] - 3)) / 4;
  const options = { ...SMALL, samples: 6, tokenRate: 0.05, learningRate: 1e-5 };
  const { service, examples } = recording(stairs);
  const { prompt } = await tunePrompt({ service, examples, options, budget: 600 });
  assertEquals(prompt.tokens, [12, 12]);
  assertAlmostEquals(prompt.offsets![0][0], 3, 0.5);
});

Deno.test("zo-pog's score is the derivative of log p by α, at τ ≠ 1 and uneven α", () => {
  const alpha = Float64Array.of(0.2, 1.5, 0.7, 3, 0.1, 0.4), g = [0.3, -1, 0.8, 0, 2, -0.5], choices = [2, 0];
  const soft = (alpha: Float64Array, at = 0) => gumbelSoftmax(alpha, 2, 0.6, () => g[at++]);
  const logP = (at: number, by: number) => {
    const p = soft(alpha.with(at, alpha[at] + by));
    return Math.log(p[2] * p[3]);
  };
  const policy = gumbelPolicy({ positions: 2, temperature: 0.6, floor: 1e-11 });
  const differences = alpha.map((_, at) => (logP(at, 1e-6) - logP(at, -1e-6)) / 2e-6);
  assertNear(policy.score(alpha, { choices, probabilities: soft(alpha) }), differences, 1e-7);
  assertAlmostEquals(soft(alpha)[0] / soft(alpha)[1], (0.2 * Math.exp(1.3) / 1.5) ** (1 / 0.6));
});

Deno.test("zo-pog draws from the soft vector: α = (1, 3) gives the first token 0.324 of the time, not 0.25", () => {
  const settings = { positions: 1, temperature: 1, floor: 1e-11 }, alpha = Float64Array.of(1, 3);
  const draws = gumbelPolicy(settings).sample(alpha, 8000, new Random(0));
  const firsts = new Sample(draws.map(({ choices }) => +(choices[0] === 0)));
  assertAlmostEquals(firsts.mean, 0.324, firsts.tolerance());
  assertNotEquals(draws[0].probabilities, draws[1].probabilities);
  const shared = gumbelPolicy({ ...settings, shared: true }).sample(alpha, 2, new Random(0));
  assertEquals(shared[0].probabilities, shared[1].probabilities);
});

Deno.test("a constant added to every loss leaves zo-pog's policy gradient as it was", () => {
  const policy = gumbelPolicy({ positions: 2, temperature: 1, floor: 1e-11 });
  const alpha = Float64Array.of(1, 2, 3, 1), draws = policy.sample(alpha, 4, new Random(1));
  const gradient = (shift: number) =>
    policyGradient(policy, alpha, draws, [1, 5, 2, 0].map((x) => x + shift));
  assertGreater(norm(gradient(0)), 0.1);
  assertNear(gradient(100), gradient(0));
});

Deno.test("on a loss that ignores z, zo-pog leaves z exactly 0", async () => {
  for (const order of ["alternate", "joint"]) {
    const { service, examples } = recording(({ tokens }, example) => example * tokens[0] - tokens[1]);
    // The joint order perturbs α too, so there the probes are too short to change a token.
    const options = { ...SMALL, order, batchSize: 2, epsilon: 1e-9 };
    const { prompt, steps } = await tunePrompt({ service, examples, options, budget: 42 });
    assertGreater(steps, 5);
    assertEquals(prompt.offsets!.flat().filter((value) => value !== 0), []);
  }
});

Deno.test("a step of zo-pog is Algorithm 1, replayed from its queries", async () => {
  const [epsilon, tokenRate, temperature] = [0.05, 0.02, 0.7];
  const memory = { alpha: Float64Array.of(0.5, 0.2, 0.3, 0.9, 0.4, 0.6), z: Float64Array.of(0.1, -0.2, 0.3) };
  const search = make(zoPog, { ...SMALL, epsilon, tokenRate, temperature });
  const { next, log } = await oneStep(search, mixed, { memory });
  assertEquals(log.length, 3 + 2 * 2);

  const draws = gumbelPolicy({ positions: 2, temperature, floor: 0 }).sample(memory.alpha, 3, new Random(5));
  const losses = log.slice(0, 3).map(({ losses }) => mean(losses)), alpha = memory.alpha.slice();
  draws.forEach(({ choices, probabilities }, k) => {
    assertEquals([log[k].choices, log[k].points], [choices, [memory.z]]);
    memory.alpha.forEach((weight, at) => {
      const score = (+(choices[+(at > 2)] === at % 3) - probabilities[at]) / (temperature * weight);
      alpha[at] -= tokenRate * (losses[k] - mean(losses)) * score / 2;
    });
  });
  assertNotEquals(alpha, memory.alpha);
  assertNear(next.alpha, alpha);

  const z = memory.z.slice(), directions = new Set<number>();
  for (const [ahead, behind] of [log.slice(3, 5), log.slice(5)]) {
    assertEquals(ahead.choices, behind.choices);
    for (const b of [0, 1]) {
      const u = ahead.points![b].map((value, i) => (value - memory.z[i]) / epsilon);
      assertNear(behind.points![b], memory.z.map((value, i) => value - epsilon * u[i]));
      u.forEach((value, i) => z[i] -= 0.1 * value * (ahead.losses[b] - behind.losses[b]) / (2 * epsilon) / 4);
      directions.add(u[0]);
    }
  }
  assertEquals(directions.size, 4);
  assertNear(next.z, z);
});

Deno.test("zo-pog probes z with tokens from the new α, which is clamped and not renormalised", async () => {
  const search = make(zoPog, { ...SMALL, samples: 200, directions: 20, tokenRate: 1e6 });
  const { next, log } = await oneStep(search, (choices) => choices.filter((choice) => choice !== 1).length);
  assertEquals(log.slice(200).map(({ choices }) => choices), new Array(40).fill([1, 1]));
  assertEquals([...next.alpha].map((weight) => weight > 1 ? "large" : weight).slice(0, 3), [
    1e-11,
    "large",
    1e-11,
  ]);
  assertEquals(search.best(next).choices, [1, 1]);
});

Deno.test("zo-pog's variants ask what they should", async () => {
  const step = (options: object, index = 0) =>
    oneStep(make(zoPog, { ...SMALL, ...options }), mixed, { index });
  assertEquals(
    (await step({ probes: "batch" })).log.map(({ points }) => points!.length),
    new Array(7).fill(1),
  );

  const single = await step({ difference: "one-point", directions: 1, probes: "batch", epsilon: 0.5 });
  const [{ points, losses }, ...more] = single.log.slice(3);
  assertEquals(more, []);
  assertNear(single.next.z, points![0].map((value) => -0.1 * value / 0.5 * mean(losses) / 0.5));

  const start = make(zoPog, SMALL).start(3), phases = { order: "phases", tokenSteps: 2 };
  const [first, second] = [await step(phases, 1), await step(phases, 2)];
  assertEquals([first.log.length, first.next.z, second.log.length, second.next.alpha], [
    3,
    start.z,
    4,
    start.alpha,
  ]);
  assertNotEquals(first.next.alpha, start.alpha);
  assertNotEquals(second.next.z, start.z);

  for (const options of [{ start: "random", directions: 0 }, { order: "joint", directions: 0 }]) {
    assertThrows(() => resolveMethod("zo-pog", options), TunebookError, "half");
  }
});

Deno.test("zo-pog's joint order descends in α and in z", async () => {
  const search = make(zoPog, { ...SMALL, order: "joint", directions: 2000, epsilon: 0.2, tokenRate: 0.1 });
  const { next } = await oneStep(search, (choices, z) => +(choices[0] !== 2) + z[0] - z[1]);
  assertNear(next.z, [-0.1, 0.1, 0], 0.03);
  assertGreater(next.alpha[2], Math.max(next.alpha[0], next.alpha[1], 1 / 3) + 0.02);
});

Deno.test("zo-pog's A is the same in every query, and has the deviation asked for", async () => {
  const { service, examples, log } = recording(({ offsets }) => Math.sin(offsets![0][0] + 1));
  const options = { ...SMALL, dimensions: 1, learningRate: 1e-5 };
  const { prompt } = await tunePrompt({ service, examples, options, budget: 28 });
  const flat = ({ offsets }: Prompt) => Float64Array.from(offsets!.flat());
  assertEquals(log.slice(0, 3).flat().map((sent) => norm(flat(sent))), new Array(9).fill(0));
  // With d = 1, every offset is a multiple of A's one column.
  for (const sent of log.slice(3).flat()) {
    assertAlmostEquals(Math.abs(cosine(flat(sent), flat(prompt))), 1, 1e-6);
  }

  const wide = { virtualTokens: 50, dimensions: 25, projectionScale: 10 }, search = make(zoPog, wide);
  using projector = new Projector(
    await openSpace({ ...service, offsets: { width: WIDTH, deviation: 0.3 } }, search, wide, 0),
  );
  const [column] = await projector.prompts({ points: [new Float64Array(25).with(7, 1)] });
  assertAlmostEquals(
    deviationOf(Float32Array.from(flat(column))),
    10 * 0.3 / 5,
    4 * 0.6 / Math.sqrt(2 * 3200),
  );
});

Deno.test("a service is sent each example's own probe of zo-pog, mirrored in the next query", async () => {
  const { service, examples, log } = recording(() => 0);
  await tunePrompt({ service, examples, options: SMALL, budget: 7 });
  const [ahead, behind] = log.slice(3).map((prompts) => prompts.map(({ offsets }) => offsets![0][0]));
  assertEquals(new Set(ahead).size, examples.length);
  assertNear(behind, ahead.map((value) => -value), 1e-6);
});

Deno.test("zo-pog's fixed starts are those of Table 9", async () => {
  const { service } = recording(() => 0, { vocabulary: [14, 10, 13, 11, 15, 12] });
  const startOf = async (start: string) => {
    const options = { ...SMALL, virtualTokens: 4, start };
    const { prompt } = await tunePrompt({ service, examples: [1], options, budget: 4 });
    const rows = prompt.tokens.map((id, i) =>
      Float64Array.from(embedding(id), (x, j) => x + prompt.offsets![i][j])
    );
    return { ...prompt, rows };
  };
  assertEquals(new Set((await startOf("repeated")).tokens).size, 1);
  assertGreater(new Set((await startOf("random")).tokens).size, 1);
  const { tokens } = await startOf("consecutive");
  assertEquals(tokens, tokens.map((_, i) => 10 + (tokens[0] - 10 + i) % 6));
  const largest = async (start: string) =>
    Math.max(...(await startOf(start)).rows.flatMap((row) => [...row]));
  assertLess(await largest("uniform"), Math.sqrt(3) + 1e-5);
  assertGreater(await largest("gaussian"), Math.sqrt(3));
  const { rows } = await startOf("orthogonal");
  rows.forEach((a, i) => rows.forEach((b, j) => assertAlmostEquals(dot(a, b) / WIDTH, +(i === j), 1e-5)));
});

Deno.test("zo-pog, bbt and bdpl send exactly the queries that they count, and never more than the budget", async () => {
  const cases = [
    ["zo-pog", { samples: 20, directions: 10 }, 2, 80],
    ["zo-pog", { ...SMALL, order: "phases", tokenSteps: 5 }, 26, 99],
    ["zo-pog", { ...SMALL, order: "joint" }, 16, 96],
    ["zo-pog", { ...SMALL, difference: "one-point" }, 20, 100],
    ["bbt", { population: 7, dimensions: 3 }, 14, 98],
    ["bdpl", { samples: 9 }, 11, 99],
  ] as const;
  for (const [method, options, steps, queries] of cases) {
    const { service, examples, log } = recording(({ tokens }) => tokens[0]);
    const run = await tunePrompt({ service, examples, method, options, budget: 100 });
    assertEquals([run.steps, run.queries, log.length], [steps, queries, queries]);
  }
});

Deno.test("zo-pog sends a text-only service token ids alone, and refuses probes that change none", async () => {
  const { service, examples, log } = recording(({ tokens }) => tokens[0], { offsets: undefined });
  const { message } = await assertRejects(
    () => tunePrompt({ service, examples, options: { virtualTokens: 2, epsilon: 1e-3 }, budget: 24 }),
    TunebookError,
    "change no token",
  );
  assertEquals(log, []);
  const epsilon = Number(message.match(/about ([\d.]+)/)![1]);
  const run = await tunePrompt({ service, examples, options: { virtualTokens: 2, epsilon }, budget: 24 });
  for (const prompt of [...log.flat(), run.prompt]) {
    assertEquals(Object.keys(prompt), ["tokens"]);
    assert(prompt.tokens.every((id) => service.vocabulary.includes(id)));
  }
  assert([4, 6, 8, 10].some((k) => JSON.stringify(log[k]) !== JSON.stringify(log[k + 1])));
});

Deno.test("zo-pog's nearest token is by cosine (Eq. 22), whatever the embeddings' lengths", async () => {
  const stretched = (id: number) => Float64Array.from(embedding(id), (value) => value * (id - 9) ** 2);
  const { service } = recording(() => 0, { embed: (ids) => Promise.resolve(ids.map(stretched)) });
  const options = { virtualTokens: 6, dimensions: 4, projectionScale: 2 }, search = make(zoPog, options);
  const space = await openSpace(service, search, { ...options, textOnly: true }, 0);
  using snapped = new Projector(space), plain = new Projector({ ...space, table: undefined });
  const probe = { choices: [0, 1, 2, 3, 4, 5], points: [Float64Array.of(1, -1, 2, 1)] };
  const [{ tokens, offsets }] = await plain.prompts(probe);
  const nearest = tokens.map((id, i) => {
    const vector = stretched(id).map((value, j) => value + offsets![i][j]);
    return service.vocabulary.toSorted((a, b) =>
      cosine(vector, stretched(b)) - cosine(vector, stretched(a))
    )[0];
  });
  assertNotEquals(nearest, tokens);
  assertEquals(await snapped.prompts(probe), [{ tokens: nearest }]);
});

Deno.test("bdpl stays on the simplex and finds the best tokens; bbt finds the bottom of a bowl", async () => {
  assertNear(simplexPolicy(2).allowed(Float64Array.of(0.9, 0.5, -1, 3, 3, 3)), [
    0.7,
    0.3,
    0,
    1 / 3,
    1 / 3,
    1 / 3,
  ]);
  const tokens = make(bdpl, { virtualTokens: 2, samples: 300 });
  const { next } = await oneStep(tokens, (choices) => choices[0] - choices[1]);
  assertEquals(tokens.best(next), { choices: [0, 2] });
  assertAlmostEquals(mean(next.p), 1 / 3);

  const offsets = make(bbt, { dimensions: 3 }), random = new Random(0), target = Float64Array.of(1, -2, 3);
  const ask = (probes: readonly Probe[]) =>
    Promise.resolve(probes.map(({ points }) => [squaredDistance(points![0], target)]));
  let memory = offsets.start(0);
  for (let index = 0; index < 70; index++) {
    memory = await offsets.step(memory, { ask, index, random, rate: 0.5, separate: 1 });
  }
  assertNear(memory.z, target, 1e-3);
});

Deno.test("zo-pog's candidates come by mutual information, and rare pairs by count", () => {
  const texts = [...new Array(5).fill([1, 2]), ...new Array(9).fill([3, 4]), [3], [4], [5, 6], [6]];
  assertEquals(rankTokens(texts), [1, 2, 3, 4, 6, 5]);
});

const { model, modelOptions, data } = TINY_DECODER;

Deno.test("a zo-pog prompt row is a token's own embedding, plus its own example's offset", async () => {
  using service = await modelService(model, data, modelOptions);
  const [a, b] = service.vocabulary, [from, to] = await service.embed!([a, b]);
  const examples = data.train.slice(0, 2), zero = Array.from(from, () => 0);
  const losses = async (...prompts: Prompt[]) =>
    await service.losses({ examples, prompts }, new AbortController().signal) as number[];
  const plain = await losses({ tokens: [a, a] }, { tokens: [a, a] }),
    moved = await losses({ tokens: [a, a] }, { tokens: [a, b] });
  const still = { tokens: [a, a], offsets: [zero, zero] };
  assertEquals(await losses(still, still), plain);
  assertGreater(Math.abs(moved[1] - plain[1]), 1e-4);
  assertNear(
    await losses(still, { ...still, offsets: [zero, zero.map((_, j) => to[j] - from[j])] }),
    moved,
    1e-5,
  );

  for (
    const prompt of [{ tokens: [1e6] }, { tokens: [a], offsets: [[1]] }, { tokens: [a], offsets: [] }, null]
  ) {
    await assertRejects(() => losses(prompt!, prompt!), TunebookError, "Cannot answer the query");
  }
  await assertRejects(() => losses({ tokens: [a] }, { tokens: [] }), TunebookError, "one length");
  await assertRejects(() => losses({ tokens: [a] }), TunebookError, "each example a prompt");
});

Deno.test("tune takes the steps of zo-pog on a service, and its model has the prompt that was queried", async () => {
  const own = { ...data, test: data.test.slice(0, 1) }, options = { ...SMALL, batchSize: 2, tokenRate: 0.1 };
  const run = await train({ model, modelOptions, data: own, method: "zo-pog", options, steps: 4 });
  using service = await modelService(model, own, modelOptions);
  const { history, prompt } = await tunePrompt({ service, examples: own.train, options, budget: 28 });
  assertEquals([run.forwardPasses, run.backwardPasses], [28, 0]);
  assertNear(run.history.map(({ loss }) => loss), history.map(({ loss }) => loss), 1e-5);
  const score = async (prompt: Prompt) => (await scorePrompt({ service, examples: own.test, prompt })).loss;
  assertAlmostEquals(run.after.loss, await score(prompt), 1e-5);
  assertGreater(Math.abs(run.after.loss - await score({ tokens: prompt.tokens })), 1e-4);
});
