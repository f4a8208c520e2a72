import { assertEquals, assertThrows } from "@std/assert";
import { analyse } from "../../lib/kernel/source/analyse.ts";
import { costOf } from "../../lib/kernel/source/costs.ts";
import { isVariable } from "../../lib/kernel/source/registered.ts";

const words = (names: Set<string>) => [...names].filter(isVariable).sort().join(" ");

Deno.test("a cell's names come from its scopes", () => {
  // The code, what it declares, what it reads, and what it assigns to.
  const cases = [
    ["const { a, b: [c = d], [k]: j, ...e } = await f(g)", "a c e j", "d f g k"],
    ["function f(x, y = z) { const w = 1; return x + w + v + f(arguments) }", "f", "v z"],
    ["class K extends B { p = q; static s = r; #h; m(p) { return p + this.s + t } }", "K", "B q r t"],
    ["import a, { type T, b as c } from 'm'; import * as n from 'n'; import type U from 'u'", "a c n", ""],
    ["export const a = { s, [t]: 1, key: 2, m() { return u.prop } }", "a", "s t u"],
    ["{ const a = 1; a }; for (const b of c) { var d = b }; try {} catch (e) { e }", "d", "c"],
    ["[1].map((lr) => lr); (function g() { g }); (class Z { m() { Z } }); here: for (;;) break here", "", ""],
    ["interface I { a: T }; type U = typeof w; declare const z: V; let v: W = <X> k satisfies Y", "v", "k"],
    ["enum E { A = z, B = A }; namespace N { export const n = m }; { enum L { C }; L.C }", "E N", "m z"],
    ["`${a}` + 'b' // c", "", "a"],
    ["{ rate: lr, rank }", "", "lr rank"],
    ["<Plot size={a}><b /></Plot>", "", "Plot a"],
    ["for await (const x of a) b?.(x)", "", "a b"],
    ["x += 1; [p, q.r] = z; (n as number)++; for (i of j); o.k = 1", "", "i j n o p q x z", "i n p x"],
    ["function later() { count++ }; let own; own = 1", "later own", "count"],
  ];
  for (const [code, declares, reads, assigns = ""] of cases) {
    const source = analyse(code);
    assertEquals(
      [source.declares, source.reads, source.assigns].map(words),
      [declares, reads, assigns],
      code,
    );
  }
  assertThrows(() => analyse("const = 1"), SyntaxError);
});

Deno.test("marks are comments, and nothing else is", () => {
  assertEquals(analyse('// tunebook: manual\n"// tunebook: off"; /* tunebook: auto */').marks, [
    "manual",
    "auto",
  ]);
});

Deno.test("wrapping what a cell awaits leaves its value as it was", async () => {
  const host = { [Symbol.for("tunebook.host")]: { stoppable: (value: unknown) => value } };
  const AsyncFunction = (async () => {}).constructor;
  const code = 'out.push(await(1, 2), await"a", await await[3], await (async () => await 4)(), -await 5 + 1)';
  const { runnable } = analyse(code);
  const out: unknown[] = [];
  await AsyncFunction("globalThis", "out", runnable)(host, out);
  assertEquals(out, [2, "a", [3], 4, -4]);
  assertEquals(runnable.match(/stoppable/g)!.length, 6);
});

Deno.test("a cell is costly if it trains, verifies or writes, itself or through what another cell defines", () => {
  const others = [
    'import { tune, verify as check, defineMethod, table } from "../mod.ts"; import * as tb from "@tunebook/tunebook"',
    'import { verify } from "node:crypto"; import fs, { readFileSync, rmSync } from "node:fs"',
    'const { sweep } = await import("../mod.ts")',
    "async function train() { return await tune({}) }; const twice = () => [train(), train()]",
    "const tools = { keep(text) { Deno.writeTextFileSync('a', text) } }; const alias = tb.minimize",
    "class Trainer { go() { return train() } }; const trainer = new Trainer()",
    "const run = await train(); const compare = (a, b) => a - b; function loop() { loop() }",
  ].map(analyse);
  const cases = {
    "await tune({})": "calls tune",
    "await check('a')": "calls verify",
    "tb.tunePrompt({})": "calls tunePrompt",
    "sweep({})": "calls sweep",
    "defineMethod({})": "calls defineMethod",
    "await Promise.all([1, 2].map(() => tune({})))": "calls tune",
    "twice()": "calls tune through twice",
    "[1].map(train)": "calls tune through train",
    "trainer.go()": "calls tune through trainer",
    "alias()": "calls minimize through alias",
    "function mine() { tune({}) }; mine()": "calls tune through mine",
    "tools.keep('a')": "writes files through tools",
    "await run.save('out')": "writes files",
    "rmSync('a')": "writes files",
    "fs.mkdirSync('a')": "writes files",
    "new Deno.Command('ls')": "starts a program",
    "prompt('Name?')": "asks for input",
    "function mine() { return tune({}) }; const other = async () => await train()": undefined,
    "table([run.after]); tb.table([]); loop()": undefined,
    "[2, 1].sort(compare); verify(); readFileSync('a'); Deno.readTextFileSync('a')": undefined,
    "((tune) => tune())(() => 1)": undefined,
  };
  for (const [code, cost] of Object.entries(cases)) {
    assertEquals(
      costOf(analyse(code), (name) => others.filter(({ declares }) => declares.has(name))),
      cost,
      code,
    );
  }
});
