import { assert, assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { TunebookError } from "../../lib/base/errors.ts";
import { verdictCard } from "../../lib/cells/views/verdicts.ts";
import { PROJECT_ROOT } from "../../lib/cli/paths.ts";
import { type ClaimDefinition, defineClaim, type Experiment, verify, verifyAll } from "../../mod.ts";

const sound = ({ check, control }: Experiment) => {
  check("One", 1, "=", 1, 0);
  control("Two", 2, "=", 1, 0);
};
const define = (changes: Partial<ClaimDefinition> | Record<string, unknown> = {}) =>
  defineClaim({ id: "mine/claim", statement: "It is so.", control: "Broken.", run: sound, ...changes });

Deno.test("the manual's example has at most 30 lines, and is a test under deno test", async () => {
  const page = (await Deno.readTextFile(join(PROJECT_ROOT, "docs/verifying.md"))).replaceAll("\r\n", "\n");
  const [, example] = page.match(/## Your own claim[^]*?```ts\n([^]*?)\n```/)!;
  assert(example.split("\n").length <= 30);
  const passing = example.replace("../mod.ts", pathToFileURL(join(PROJECT_ROOT, "mod.ts")).href)
    .replace("await verify(claim);", "Deno.test(claim);");
  const failing = passing.slice(passing.indexOf("const claim")).replace("sign-unbiased", "sign-biased")
    .replace("estimates(x, 0.5)", "estimates(x, 0.9)");
  const folder = await Deno.makeTempDir();
  try {
    const file = join(folder, "mine_test.ts");
    await Deno.writeTextFile(file, `${passing}\n{\n${failing}\n}\n`);
    const { code, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
      args: ["test", "-A", "--config", join(PROJECT_ROOT, "deno.json"), file],
      env: { NO_COLOR: "1" },
    }).output();
    const output = new TextDecoder().decode(stdout) + new TextDecoder().decode(stderr);
    assertStringIncludes(output, "mine/sign-unbiased: holds ... ok");
    assertStringIncludes(
      output,
      'mine/sign-biased is inconclusive on seed 0, expected holds. The check "Entry 0"',
    );
    assertStringIncludes(output, "1 passed | 1 failed");
    assertEquals(code, 1);
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
});

Deno.test("a claim is found by its id and its prefix, and defining it again replaces it", async () => {
  define({ id: "again/one", statement: "First." });
  const second = define({ id: "again/one", statement: "Second." });
  assertEquals((await verifyAll("again")).map(({ statement }) => statement), ["Second."]);
  assertEquals((await verify("again/one")).checks, (await verify(second)).checks);
  assertThrows(() => define({ id: "again/one", statement: 3 }), TunebookError);
  assertEquals((await verify("again/one")).statement, "Second.");
  assertThrows(() => define({ id: "agzo/cosine" }), TunebookError, "a built-in claim has that id");
  await assertRejects(() => verify("again/on"), TunebookError, 'did you mean "again/one"?');
  await assertRejects(() => verify({ ...second }), TunebookError, "what defineClaim returned");
});

Deno.test("draws give a mean with five standard errors, in the checks and on the chart", async () => {
  const result = await verify(define({
    run({ check, control }: Experiment) {
      check("Mean", Float32Array.of(9, 11), "<=", 8);
      control("Control", [29, 31], ">=", 40, 1);
      const points = [{ x: 1, measured: [9, 11], predicted: 8 }, { x: 1, measured: 30, control: true }];
      return { chart: { title: "<b>Means</b>", x: "Step", y: { label: "Mean", log: true }, points } };
    },
  }));
  assertEquals(
    result.checks.map(({ measured, relation, tolerance, met }) => [measured, relation, tolerance, met]),
    [
      [10, "≤", 5, true],
      [30, "≥", 1, false],
    ],
  );
  assertEquals(result.charts[0].points, [
    { series: "Measured", x: 1, measured: 10, error: 5, predicted: 8 },
    { series: "Control", x: 1, measured: 30, control: true },
  ]);
  const html = String(verdictCard(result).html);
  assert(html.includes("<img") && !html.includes("<b>Means"));
});

Deno.test("options are checked, the seed fixes the draws, and Stop gets through", async () => {
  const claim = defineClaim({
    id: "mine/seeds",
    statement: "Seeds differ.",
    control: "One seed.",
    options: { draws: 5 },
    async run({ options, random, draws, check, control }) {
      const seeds = new Set<number>();
      for await (const seed of draws(options.draws)) seeds.add(seed);
      check("Distinct seeds", seeds.size, "=", options.draws, 0);
      control("A uniform number", random.uniform(), "≥", 1, 0);
    },
  });
  const [first, same, other] = [await verify(claim), await verify(claim), await verify(claim, { seed: 1 })];
  assertEquals([first.verdict, first.instance, first.checks], ["holds", "draws = 5", same.checks]);
  assert(first.checks[1].measured !== other.checks[1].measured);
  assertEquals((await verify(claim, { options: { draws: 7 } })).checks[0].measured, 7);
  await assertRejects(
    () => verify(claim, { options: { draws: "many" } }),
    TunebookError,
    "expected a number",
  );
  await assertRejects(() => verify(claim, { options: { drws: 7 } }), TunebookError, 'did you mean "draws"?');
  await assertRejects(
    () => verify(claim, { options: { draws: 1e12 }, signal: AbortSignal.timeout(30) }),
    DOMException,
  );
});

Deno.test("a user's facts give each negative verdict by the common rule", async () => {
  const verdictOf = async (facts: Partial<ClaimDefinition>, meets?: Record<string, boolean>) => {
    const run = (experiment: Experiment) => {
      sound(experiment);
      experiment.printed("As printed", 2, "=", 1, { tolerance: 0, meets });
    };
    return (await verify(define({ label: "Lemma 2", run, ...facts }))).verdict;
  };
  assertEquals(await verdictOf({ repair: { assumes: "x ≥ 1", inPaper: "its proof" } }), "conditional");
  assertEquals(await verdictOf({ repair: { corrects: "a sign", inPaper: "its proof" } }), "misprint");
  assertEquals(await verdictOf({ repair: { corrects: "a sign" } }, { "x > 0": true }), "refuted");
  assertEquals(await verdictOf({ repair: { assumes: "x ≥ 1" } }, { "x > 0": true }), "refuted");
  assertEquals(
    await verdictOf({ repair: { assumes: "x ≥ 1" }, label: "§3" }, { "x > 0": true }),
    "conditional",
  );
  assertEquals(await verdictOf({ expected: "refuted" }), "inconclusive");
  await assertRejects(
    define({ expected: "refuted" }).fn,
    TunebookError,
    "is holds on seed 0, expected refuted",
  );
});

Deno.test("a bad definition is refused with its cause", () => {
  const faults: [Record<string, unknown>, string][] = [
    [{ id: "my claim" }, "a name without spaces"],
    [
      { control: undefined },
      'Missing claim field "control": expected text that says what the control breaks',
    ],
    [{ run: undefined }, 'Missing claim field "run"'],
    [{ statment: "x" }, 'did you mean "statement"?'],
    [{ expected: "refuded" }, 'did you mean "refuted"?'],
    [{ repair: { assumes: "x", corrects: "y" } }, "{ reads }, { assumes, inPaper? }"],
    [{ options: { sizes: [1, 2] } }, 'Cannot declare the option "sizes"'],
  ];
  for (const [changes, words] of faults) assertThrows(() => define(changes), TunebookError, words);
  assertThrows(() => defineClaim(undefined as never), TunebookError, "give an object");
});

Deno.test("a bad check or chart is refused with its cause", async () => {
  const chart = { title: "T", x: "x", y: "y" };
  const faults: [(experiment: Experiment) => unknown, string][] = [
    [({ check }) => check("A", 1, "=", 1), 'Cannot check "A": one number needs a tolerance'],
    [({ check }) => check("A", [1], "=", 1), "at least two independent draws"],
    [({ check }) => check("A", Promise.resolve(1) as never, "=", 1, 0), "expected a number, or an array"],
    [({ check }) => check("A", 1, "<" as never, 1, 0), 'expected "=", "≤"'],
    [({ check }) => check("A", 1, "=", undefined as never, 0), '"predicted" to undefined'],
    [({ control }) => control("A", 1, "=", 1, -1), "a number of at least 0"],
    [({ printed }) => printed("A", 1, "=", 1, { meet: {} } as never), 'did you mean "meets"?'],
    [({ draws }) => draws(1.5), "a whole number"],
    [() => ({ charts: [] }), 'did you mean "chart"?'],
    [() => ({ chart }), 'Missing chart field "points"'],
    [() => ({ chart: { ...chart, points: [{ x: 1, y: 2 }] } }), 'Unknown point field "y"'],
  ];
  for (const [run, words] of faults) await assertRejects(() => verify(define({ run })), TunebookError, words);
});
