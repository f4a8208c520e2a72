import { assertEquals, assertStringIncludes } from "@std/assert";
import { PROJECT_ROOT } from "../../lib/cli/paths.ts";

async function task(...args: string[]) {
  const command = new Deno.Command(Deno.execPath(), {
    args: ["task", "--quiet", ...args],
    cwd: PROJECT_ROOT,
    env: { NO_COLOR: "1" },
  });
  const { code, stdout, stderr } = await command.output();
  return { code, out: new TextDecoder().decode(stdout), error: new TextDecoder().decode(stderr) };
}

Deno.test("verify --json prints one array of rows", async () => {
  const { code, out } = await task("verify", "bora/rank-bound", "--seed", "7", "--json");
  const [{ id, verdict, ok, controlRejected, seed }, ...others] = JSON.parse(out);
  assertEquals([code, id, verdict, ok, controlRejected, seed, others], [
    0,
    "bora/rank-bound",
    "holds",
    true,
    true,
    7,
    [],
  ]);
});

Deno.test("verify exits 1 on an instance where the control cannot be rejected", async () => {
  const { code, out } = await task("verify", "bora/rank-bound", "--set", "rank=48", "--set", "draws=1");
  assertEquals(code, 1);
  assertStringIncludes(out, "inconclusive");
});

Deno.test("a wrong id is one line with the nearest right one", async () => {
  assertEquals(await task("verify", "agzo/cosnie"), {
    code: 2,
    out: "",
    error: 'error: Unknown claim "agzo/cosnie": did you mean "agzo/cosine"?\n',
  });
});
