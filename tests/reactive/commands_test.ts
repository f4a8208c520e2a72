import { assert, assertEquals, assertFalse, assertStringIncludes, assertThrows } from "@std/assert";
import { join } from "node:path";
import { TunebookError } from "../../lib/base/errors.ts";
import { parseCommand } from "../../lib/cli/command.ts";
import { PROJECT_ROOT } from "../../lib/cli/paths.ts";
import { notebookOf, scratchFolder } from "../support/lab.ts";

const COMMAND = {
  name: "example",
  summary: "An example",
  flags: {
    steps: { type: "whole", min: 1, help: "" },
    json: { type: "boolean", help: "" },
    set: { type: "list", help: "" },
    out: { type: "string", value: "DIR", help: "" },
  },
} as const;

const IMPORT = `import { cell } from "../../lib/cells/reactive/mod.ts";
import { slider } from "../../lib/cells/controls/mod.ts";`;

async function command(name: string, args: string[], env: Record<string, string> = {}) {
  const { code, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", "--quiet", `lib/cli/${name}.ts`, ...args],
    cwd: PROJECT_ROOT,
    env,
  }).output();
  return { code, stdout: new TextDecoder().decode(stdout), stderr: new TextDecoder().decode(stderr) };
}

async function scratchNotebook(sources: string[]) {
  const folder = await scratchFolder();
  const [path, text] = [join(folder, "my notebook.ipynb"), notebookOf(sources)];
  await Deno.writeTextFile(path, text);
  return { folder, path, text, [Symbol.asyncDispose]: () => Deno.remove(folder, { recursive: true }) };
}

Deno.test("flags are parsed by their types", () => {
  assertEquals(parseCommand(COMMAND, ["--steps=3", "--set", "a=1", "--set", "b=2", "--json"]).flags, {
    steps: 3,
    json: true,
    set: ["a=1", "b=2"],
    out: undefined,
  });
});

Deno.test("a wrong command line is refused with its fix", () => {
  const cases = {
    "--step 3": 'Unknown option "--step": did you mean "--steps"?',
    "--steps 1.5": "whole number of at least 1",
    "--steps -2": 'not "-2"',
    "--out --json": "--out needs a value: write --out DIR",
    "--out a --out b": "given twice",
    "--json=yes": "takes no value",
    "stray": 'Unexpected argument "stray"',
  };
  for (const [line, message] of Object.entries(cases)) {
    assertThrows(() => parseCommand(COMMAND, line.split(" ")), TunebookError, message);
  }
});

Deno.test("a command prints its help, and a user's fault as one line with status 2", async () => {
  assertStringIncludes((await command("lab", ["--help"])).stdout, "--no-browser");
  assertEquals(await command("notebooks", ["--quik"]), {
    code: 2,
    stdout: "",
    stderr: 'error: Unknown option "--quik": did you mean "--quick"?\n',
  });
  await using notebook = await scratchNotebook(["1"]);
  const { code, stderr } = await command("notebooks", [notebook.path], { TUNEBOOK_PYTHON: "no-such-python" });
  assert(code === 2 && stderr.includes('TUNEBOOK_PYTHON is "no-such-python"'), stderr);
});

Deno.test("notebooks saves each cell's final output in place, with no times, paths or scripts", async () => {
  await using notebook = await scratchNotebook([
    IMPORT,
    `const rank = slider("rank", { min: 1, max: 32, value: 8 });`,
    `cell("size", { rank }, async function* ({ rank }) { for (let i = 1; i <= 100; i++) yield i * rank; })`,
    "await rank.set(16)",
    `console.log("at", Deno.cwd()); console.log("quick:", Deno.env.get("TUNEBOOK_QUICK") === "1")`,
  ]);
  const { code, stderr } = await command("notebooks", [notebook.path]);
  assertEquals(code, 0, stderr);
  const text = await Deno.readTextFile(notebook.path);
  const { cells } = JSON.parse(text);
  assertEquals(cells[2].outputs.map(({ data }: { data: object }) => data), [{ "text/plain": ["1600"] }]);
  assertStringIncludes(cells[1].outputs[0].data["text/plain"][0], "rank: 16");
  assert(/^at \.\/out\/\w+\nquick: false\n$/.test(cells[4].outputs[0].text.join("")), text);
  assertFalse(text.includes(PROJECT_ROOT) || text.includes("<script") || /\d{4}-\d\d-\d\dT/.test(text));
});

Deno.test("notebooks --quick tells the notebook, and saves only under --out", async () => {
  await using notebook = await scratchNotebook([`"quick=" + Deno.env.get("TUNEBOOK_QUICK")`]);
  const out = join(notebook.folder, "new", "folder");
  assertEquals((await command("notebooks", [notebook.path, "--quick"])).code, 0);
  assertEquals((await command("notebooks", [notebook.path, "--quick", "--out", out])).code, 0);
  assertEquals(await Deno.readTextFile(notebook.path), notebook.text);
  assertStringIncludes(await Deno.readTextFile(join(out, "my notebook.ipynb")), "quick=1");
});

Deno.test("a failed run, even of a reactive cell, is reported and never saved", async () => {
  await using thrown = await scratchNotebook(["1", `throw new Error("plain")`]);
  await using reactive = await scratchNotebook([IMPORT, `cell("c", {}, () => { throw new Error("inner") })`]);
  const { code, stderr } = await command("notebooks", [thrown.path, reactive.path]);
  assertEquals(code, 1);
  assertStringIncludes(stderr, "cell 2: Error: plain");
  assertStringIncludes(stderr, 'cell 2: "c" failed. Error: inner');
  for (const { path, text } of [thrown, reactive]) assertEquals(await Deno.readTextFile(path), text);
});
