import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import fc from "fast-check";
import { TunebookError } from "../../lib/base/errors.ts";
import { numberInput } from "../../lib/cells/controls/mod.ts";
import { interruptible } from "../../lib/cells/kernel/interrupt.ts";
import { type Cell, cell, graphRows } from "../../lib/cells/reactive/mod.ts";

const pause = (ms = 0) => new Promise((resolve) => setTimeout(resolve, ms));
const untilAborted = (signal: AbortSignal) => new Promise((end) => signal.addEventListener("abort", end));

Deno.test("in any graph, setting an input runs exactly its dependents, once each, on fresh values", async () => {
  let graphs = 0;
  const shape = fc.array(fc.record({ parents: fc.array(fc.nat(), { maxLength: 3 }), slow: fc.boolean() }));
  await fc.assert(
    fc.asyncProperty(shape, async (definitions) => {
      const prefix = `graph ${graphs++}`;
      const [moved, still] = [numberInput(`${prefix} moved`), numberInput(`${prefix} still`, { value: 3 })];
      const cells: Cell<number>[] = [moved, still];
      const [expected, affected] = [[5, 3], [true, false]];
      const runs = definitions.map(() => 0);
      definitions.forEach(({ parents, slow }, index) => {
        const chosen = parents.map((parent) => parent % cells.length);
        expected.push(chosen.reduce((sum, parent) => sum + expected[parent], 1));
        affected.push(chosen.some((parent) => affected[parent]));
        const dependencies = Object.fromEntries(chosen.map((parent, key) => [key, cells[parent]]));
        cells.push(cell(`${prefix} ${index}`, dependencies, async (values) => {
          runs[index]++;
          if (slow) await pause();
          return Object.values(values).reduce((sum, value) => sum + value, 1);
        }));
      });
      await Promise.all(cells.map((each) => each.get()));
      await moved.set(5);
      assertEquals(cells.map(({ value }) => value), expected);
      assertEquals(runs, affected.slice(2).map((again) => again ? 2 : 1));
    }),
    { seed: 1, numRuns: 40 },
  );
});

Deno.test("defining a name again recomputes its dependents, and earlier handles follow", async () => {
  const first = cell("invalidation", {}, () => 1);
  const double = cell("double", { first }, ({ first }) => 2 * first);
  assertEquals(await double.get(), 2);
  cell("invalidation", {}, () => 10);
  assertEquals([await double.get(), first.value], [20, 10]);
  assertEquals(graphRows().at(-1), { name: "double", dependencies: ["invalidation"], state: "ready" });
});

Deno.test("a newer value aborts the run in flight, even one that never ends, and drops its result", async () => {
  const x = numberInput("x");
  const late = Promise.withResolvers<number>();
  const signals: AbortSignal[] = [];
  const seen: number[] = [];
  const slow = cell("slow", { x }, ({ x }, { signal }) => (signals.push(signal), x === 0 ? late.promise : x));
  cell("after slow", { slow }, ({ slow }) => seen.push(slow));
  await pause(10);
  await x.set(1);
  late.resolve(-1);
  await pause(10);
  assertEquals([signals.map(({ aborted }) => aborted), slow.value, seen], [[true, false], 1, [1]]);
});

Deno.test("interruptible work inside a superseded run ends before the next run starts", async () => {
  const x = numberInput("work input");
  const log: string[] = [];
  cell("work", { x }, ({ x }) =>
    interruptible(async (signal) => {
      log.push(`start ${x}`);
      if (x === 0) await untilAborted(signal).then(() => pause(20));
      log.push(`end ${x}`);
    }));
  await pause(10);
  await x.set(1);
  assertEquals(log, ["start 0", "end 0", "start 1", "end 1"]);
});

Deno.test("a generator streams each value to its dependents, and is closed when superseded", async () => {
  const limit = numberInput("limit", { value: 3 });
  const seen: number[] = [];
  let closed = 0;
  const count = cell("count", { limit }, async function* ({ limit }) {
    try {
      for (let step = 1; step <= limit; step++) yield await pause(1).then(() => step);
    } finally {
      closed++;
    }
  });
  await cell("counted", { count }, ({ count }) => seen.push(count)).get();
  assertEquals(seen, [1, 2, 3]);
  void limit.set(1e9);
  await pause(30);
  assertEquals(count.state, "streaming");
  await limit.set(2);
  assertEquals([count.value, count.state, closed], [2, "ready", 3]);
});

Deno.test("nothing waits for a background generator", async () => {
  const clock = cell("clock", {}, async function* () {
    for (let tick = 0;; tick++) yield await pause(1).then(() => tick);
  }, { background: true });
  assertEquals(await cell("shown clock", { clock }, ({ clock }) => typeof clock).get(), "number");
  await cell("clock", {}, () => 0).get();
});

Deno.test("an error blocks dependents, also in the middle of a stream, and clears when mended", async () => {
  const x = numberInput("radicand", { value: -1 });
  const root = cell("root", { x }, function* ({ x }) {
    yield 0;
    if (x < 0) throw new RangeError("negative");
    yield Math.sqrt(x);
  });
  const next = cell("next", { root }, ({ root }) => root + 1);
  const last = cell("last", { next }, ({ next }) => next + 1);
  await assertRejects(() => root.get(), RangeError, "negative");
  await assertRejects(() => last.get(), TunebookError, '"last" is blocked because "root" failed');
  await x.set(9);
  assertEquals([root.state, last.value], ["ready", 5]);
});

Deno.test("a cycle is named, and clears when broken", async () => {
  const a = cell("a", {}, () => 1);
  const b = cell("b", { a }, ({ a }) => a + 1);
  const c = cell("c", { b }, ({ b }) => b + 1);
  cell("a", { b }, ({ b }) => b);
  await assertRejects(() => a.get(), TunebookError, '"a" → "b" → "a"');
  await assertRejects(() => c.get(), TunebookError, "blocked");
  cell("a", {}, () => 5);
  assertEquals(await c.get(), 7);
});

Deno.test("a lazy cell and its dependents stay stale until asked", async () => {
  const x = numberInput("lazy input", { value: 1 });
  let runs = 0;
  const costly = cell("costly", { x }, ({ x }) => (runs++, 10 * x), { lazy: true });
  const report = cell("report", { costly }, ({ costly }) => costly + 1);
  await x.set(2);
  assertEquals([costly.state, report.state, runs], ["stale", "stale", 0]);
  assertEquals([await report.get(), await report.get(), runs], [21, 21, 1]);
  await x.set(3);
  assertEquals([costly.state, costly.value, runs], ["stale", 20, 1]);
  assertEquals([await costly.get(), await report.get(), runs], [30, 31, 2]);
});

Deno.test("a wrong definition is refused and leaves the graph as it was", async () => {
  const before = graphRows().length;
  assertThrows(() => cell("bad", { x: 3 as never }, () => 0), TunebookError, "not a cell or a control");
  assertThrows(() => cell("bad", (() => 0) as never, undefined as never), TunebookError, "takes a name");
  assertThrows(() => cell("bad", {}, () => 0, { lazzy: true } as never), TunebookError, 'mean "lazy"');
  assertThrows(() => cell("", {}, () => 0), TunebookError, "needs a name");
  assertEquals(graphRows().length, before);
  const x = numberInput("set inside");
  const error = await assertRejects(() => cell("setter", { x }, () => x.set(1)).get(), TunebookError);
  assert(error.message.includes("inside a cell"));
});
