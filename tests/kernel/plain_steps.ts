/** Plain cells, in a kernel that has not imported Tunebook. */
import { assert, assertEquals, assertFalse, assertMatch, assertStringIncludes } from "@std/assert";
import type { Sheet, Steps } from "./sheet.ts";

/** The cells that have called `ran(name)` since it was last asked. */
const ranIn = async ({ kernel }: Sheet) => (await kernel.run("console.log(runs.splice(0).join(' '))")).text;

export const PLAIN_STEPS: Steps = {
  async "running a cell reruns exactly its dependents, once each and in order"(sheet) {
    await sheet.kernel.run("globalThis.runs = []; globalThis.ran = (name) => void runs.push(name)");
    await sheet.run({
      rate: "const lr = 1e-3",
      other: "const width = 4; ran('other')",
      left: "const { twice } = await Promise.resolve({ twice: lr * 2 }); ran('left')",
      right: "class Right { static of = () => lr * width }; ran('right')",
      both: "ran('both'); twice + Right.of()",
      shadow: "ran('shadow'); ((lr) => lr)(7)",
    });
    await ranIn(sheet);
    await sheet.run({ rate: "const lr = 1" });
    assertEquals(await ranIn(sheet), "left right both");
    assertEquals(sheet.texts("both", "shadow"), ["6", "7"]);
  },

  async "a rerun replaces logs, displays, errors and the value, and a failure blocks by name"(sheet) {
    await sheet.run({
      n: "const count = 2",
      loud: `for (let i = 0; i < count; i++) console.log("line", i);
        if (count === 2) await Deno.jupyter.display("two");
        if (count === 1) throw new Error("<b>one</b>");
        const half = count / 2; count ? half : undefined`,
      next: "const next = half + 1; next",
      last: "next * 10",
    });
    assertEquals(sheet.texts("loud", "last"), ['line 0\nline 1\n"two"\n1', "20"]);
    await sheet.run({ n: "const count = 1" });
    const blocked = 'Blocked: "half" failed.';
    assertEquals(sheet.texts("loud", "next", "last"), ["Error: <b>one</b>\nline 0", blocked, blocked]);
    await sheet.run({ n: "const count = 0" });
    assertEquals(sheet.texts("loud", "next", "last"), ["", "1", "10"]);
    await sheet.run({ n: "const count = (" });
    assertMatch(sheet.text("n"), /^SyntaxError: Unexpected token/);
    assertEquals(sheet.text("last"), 'Blocked: "count" failed.');
  },

  async "a name that is deleted or renamed is gone, until a cell defines it"(sheet) {
    await sheet.run({ a: "const base = 1", b: "base + 1" });
    await sheet.delete("a");
    assertEquals(sheet.text("b"), 'Blocked: "base" is no longer defined.');
    await sheet.run({ b: "base + 2" });
    assertStringIncludes(sheet.text("b"), "ReferenceError: base is not defined");
    await sheet.run({ c: "const base = 5" });
    assertEquals(sheet.text("b"), "7");
    await sheet.run({ c: "const basis = 5" });
    assertEquals(sheet.text("b"), 'Blocked: "base" is no longer defined.');
  },

  async "a name that two cells define is not reactive, and both say so"(sheet) {
    await sheet.run({ a: "const rows = 1", b: "rows * 10", c: "const rows = 2", d: "rows * 100" });
    const remark = '"rows" is defined in more than one cell, so cells that read it do not rerun.';
    assertEquals(sheet.texts("a", "b", "c", "d"), [remark, "10", remark, "200"]);
    await sheet.run({ a: "const rows = 3" });
    assertMatch(
      sheet.text("b"),
      /^10\nStale: "rows" changed, and this cell reads "rows", which more than one/,
    );
    assertEquals(sheet.text("d"), "200");
    await sheet.delete("a");
    assertEquals(sheet.texts("b", "c", "d"), ["20", "", "200"]);
  },

  async "an import that is unchanged reruns nothing, and a changed one does"(sheet) {
    await sheet.run({ a: "import { basename as part } from 'node:path'", b: "ran('b'); part('x/y')" });
    await sheet.run({ a: "import { basename as part, sep } from 'node:path'" });
    assertEquals(await ranIn(sheet), "b");
    await sheet.run({ a: "import { dirname as part } from 'node:path'" });
    assertEquals(sheet.text("b"), '"x"');
  },

  async "functions may call each other across cells, but a cycle of values is reported"(sheet) {
    await sheet.run({
      even: "function even(n) { return n === 0 ? 'even' : odd(n - 1) }",
      odd: "function odd(n) { return n === 0 ? 'odd' : even(n - 1) }",
      call: "even(3)",
    });
    await sheet.run({ odd: "function odd(n) { return n === 0 ? 'ODD' : even(n - 1) }" });
    assertEquals(sheet.texts("even", "odd", "call"), ["", "", '"ODD"']);
    await sheet.run({ p: "const p = 1", q: "const q = p + 1; q" });
    await sheet.run({ p: "const p = q + 1" });
    assertEquals(sheet.text("q"), 'Blocked: "p" is defined by a cycle of cells.');
    await sheet.run({ p: "const p = 5" });
    assertEquals(sheet.text("q"), "6");
  },

  async "a costly cell is marked stale, with why, and its Run button runs it and what it needs"(sheet) {
    const path = Deno.makeTempFileSync();
    await sheet.run({
      a: "const word = 'one'",
      keep: `function keep(text) { Deno.writeTextFileSync(${JSON.stringify(path)}, text); return text }`,
      write: "const kept = keep(word); kept",
      after: "kept.length",
    });
    await sheet.run({ a: "const word = 'three'" });
    assertEquals(sheet.texts("write", "after"), [
      '"one"\nStale: "word" changed, and this cell writes files through keep.',
      '3\nStale: "kept" is stale.',
    ]);
    assertStringIncludes(sheet.cell("write").outputs[1].data["text/html"], ">Run</button>");
    assertEquals(Deno.readTextFileSync(path), "one");
    await sheet.fromPage({ run: sheet.idOf("after") });
    await sheet.until("after", /^5$/);
    assertEquals([sheet.text("write"), Deno.readTextFileSync(path)], ['"three"', "three"]);
    Deno.removeSync(path);
  },

  async "a cell that last ran long is costly, and marks overrule the kernel"(sheet) {
    await sheet.run({
      a: "const size = 1",
      slow: "await new Promise((resolve) => setTimeout(resolve, 2100)); size",
      manual: "// tunebook: manual\nsize",
      auto: "// tunebook: auto\nif (size < 0) Deno.removeSync('nothing'); size",
      typo: "// tunebook: manaul\n0",
    });
    await sheet.run({ a: "const size = 2" });
    assertMatch(sheet.text("slow"), /^1\nStale: "size" changed, and this cell last ran for \d+ s/);
    assertEquals(sheet.texts("manual", "auto"), [
      '1\nStale: "size" changed, and this cell is marked manual.',
      "2",
    ]);
    assertStringIncludes(sheet.text("typo"), 'did you mean "manual"?');
    await sheet.run({ off: "// tunebook: off", a: "const size = 3" });
    assertEquals(sheet.texts("manual", "auto"), ["1", "2"]);
    await sheet.delete("off");
    assertEquals(sheet.text("auto"), "3");
  },

  async "cells that are queued together, as by Run All, run once each"(sheet) {
    const rest = { b: "const second = first; ran('b')", c: "second; ran('c')" };
    await sheet.run({ a: "const first = 0", ...rest });
    await ranIn(sheet);
    const a = `const first = await new Promise((resolve) => {
      Deno.addSignalListener("SIGUSR2", resolve);
      console.log(Deno.pid);
    }); ran("a")`;
    const sent = Object.entries({ a, ...rest }).map(([name, code]) => sheet.send(name, code));
    await sheet.until("a", /\d/);
    await sheet.kernel.request("kernel_info_request", {}).done; // It is answered once the others have arrived.
    Deno.kill(Number(sheet.text("a")), "SIGUSR2");
    await Promise.all(sent.map(({ done }) => done));
    assertEquals(await ranIn(sheet), "a b c");
  },

  async "cells follow code from a console, which is itself never rerun"(sheet) {
    await sheet.run({ a: "const typed = 1", b: "typed + 1" });
    const console = await sheet.kernel.run("typed * 100");
    await sheet.kernel.run("const typed = 5");
    assertEquals([sheet.text("a"), sheet.text("b"), console.text], ["", "6", "100"]);
  },

  async "completion and input pass through"(sheet) {
    const { kernel } = sheet;
    const asking = sheet.send("ask", "const answered = prompt('Name?'); answered");
    await kernel.until(() =>
      kernel.messages.some(({ type, parent }) => type === "input_request" && parent === asking.id)
    );
    await kernel.tell("stdin", "input_reply", { value: "Ada" });
    assertEquals((await asking.done).text, '"Ada"');
    const { reply } = await kernel.request("complete_request", { code: "answe", cursor_pos: 5 }).done;
    assertEquals(reply!.matches, ["answered"]);
  },

  async "Stop ends an await or an endless loop, and keeps the variables"(sheet) {
    await sheet.run({ a: "const mine = 7", b: "mine + 1" });
    for (
      const code of [
        "await new Promise(() => setTimeout(() => {}, 1e6))",
        "while (true);",
        "await 0; while (true);",
      ]
    ) {
      const endless = sheet.send("endless", `console.log("started"); ${code}`);
      await sheet.until("endless", /started/);
      await sheet.kernel.interrupt();
      assertMatch((await endless.done).error!, /^AbortError: Stopped/);
    }
    await sheet.run({ a: "const mine = mine + 1" });
    assertEquals(sheet.text("b"), "9");
  },

  async "Stop ends a series of reruns, and those that it spared are marked"(sheet) {
    await sheet.run({
      a: "const waits = false",
      b: "if (waits) { console.log('waiting'); await new Promise(() => setTimeout(() => {}, 1e6)) }",
      c: "waits",
    });
    const running = sheet.send("a", "const waits = true");
    await sheet.until("b", /waiting/);
    await sheet.until("c", /^false\nWaiting to rerun/);
    assertFalse(running.idle);
    await sheet.kernel.interrupt();
    await running.done;
    assert(sheet.cell("b").error);
    assertEquals(sheet.text("c"), 'false\nStale: "waits" changed, and this cell was stopped.');
  },
};
