/** The `tunebook` kernel as `install:kernel` installs it, driven by `jupyter_client`. */
import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { join } from "node:path";
import { PROJECT_ROOT } from "../../lib/cli/paths.ts";
import { Kernel } from "../support/kernel.ts";
import { checkEdits } from "./edits.ts";
import { IMPORTS, LIBRARY_STEPS } from "./library_steps.ts";
import { PLAIN_STEPS } from "./plain_steps.ts";
import { allEnd, checkGuards, checkKilled, familyOf, listeningOf } from "./process_steps.ts";
import { checkRunAll } from "./run_all.ts";
import { Sheet, type Steps } from "./sheet.ts";

async function install(folder: string) {
  const { code, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["task", "--quiet", "install:kernel"],
    cwd: PROJECT_ROOT,
    env: { JUPYTER_DATA_DIR: folder },
  }).output();
  return { code, text: new TextDecoder().decode(code === 0 ? stdout : stderr) };
}

Deno.test("in the tunebook kernel", async (test) => {
  const data = Deno.makeTempDirSync({ prefix: "my jupyter " });
  using _ = { [Symbol.dispose]: () => Deno.removeSync(data, { recursive: true }) };
  assertStringIncludes((await install(data)).text, join(data, "kernels", "tunebook"));
  await using kernel = await Kernel.start({
    name: "tunebook",
    env: { JUPYTER_DATA_DIR: data, JUPYTER_PATH: "" },
  });
  const take = async (steps: Steps) => {
    for (const [name, step] of Object.entries(steps)) {
      await test.step(name, async () => {
        await using sheet = new Sheet(kernel);
        await step(sheet);
      });
    }
  };

  await take(PLAIN_STEPS);
  await test.step(
    "after any edits, reruns and deletions, the outputs are those of a fresh run",
    () => checkEdits(kernel, { seed: 1, numRuns: 15 }),
  );
  await test.step("Run All gives what Deno's own kernel gives", () => checkRunAll(kernel));
  await kernel.run(IMPORTS);
  await take(LIBRARY_STEPS);

  await test.step("it obeys only what is rightly signed, once, and limits a message's size", () =>
    checkGuards(kernel));

  await test.step("it listens on the loopback interface alone, and a restart leaves nothing of it", async () => {
    const family = await familyOf(kernel);
    if (Deno.build.os === "linux") assertEquals(listeningOf(family), Array(10).fill("0100007F"));
    await kernel.restart();
    await allEnd(family);
    assertEquals((await kernel.run("typeof tune")).text, '"undefined"');
  });

  await test.step("killing it during an endless loop leaves nothing behind", () => checkKilled(kernel));

  await test.step("a folder that cannot hold the kernel is reported", async () => {
    const { code, text } = await install(join(data, "kernels", "tunebook", "kernel.json"));
    assert(code === 2);
    assertMatch(text, /^error: Cannot install the kernel in /);
  });
});
