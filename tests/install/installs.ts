/** `deno task test:install`: both ways to install, from empty folders with spaces in their names. It needs npm. */
import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { executeNotebook } from "../../lib/cli/jupyter/execute.ts";
import { PROJECT_ROOT } from "../../lib/cli/paths.ts";
import { Sheet } from "../kernel/sheet.ts";
import { Kernel, testJupyter } from "../support/kernel.ts";

const JOB = Deno.readTextFileSync(new URL("job.ts", import.meta.url));
const OWN_METHODS = Deno.readTextFileSync(new URL("own.ts", import.meta.url)).replaceAll(
  "../workbench/",
  "./",
);
const LEAST_PERMISSIONS = "--allow-read --allow-env --allow-write=out";
Deno.env.set("TUNEBOOK_THREADS", "2");

async function run(cwd: string, program: string, ...args: string[]) {
  const { success, stdout, stderr } = await new Deno.Command(program, { args, cwd }).output();
  assert(success, `${program} ${args.join(" ")}: ${new TextDecoder().decode(stderr)}`);
  return new TextDecoder().decode(stdout);
}

/** Checks what the job wrote, and clears it for the next. */
function checkOutcome(folder: string) {
  const read = (name: string) => Deno.readTextFileSync(join(folder, "out", name));
  assertEquals(JSON.parse(read("outcome.json")), { verdict: "holds", steps: [2, 2], workers: 1 });
  assertStringIncludes(read("report.html"), "mezo");
  assertStringIncludes(read("curves.png").slice(0, 4), "PNG");
  assertEquals(JSON.parse(read("run/run.json")).version, 2);
  Deno.removeSync(join(folder, "out"), { recursive: true });
}

const INSTALLS: Record<string, (folder: string) => Promise<void>> = {
  async package(folder) {
    await run(PROJECT_ROOT, Deno.execPath(), "task", "package", "--out", join(folder, "tunebook.tgz"));
    Deno.writeTextFileSync(join(folder, "package.json"), "{}");
    await run(folder, "npm", "install", "--prefer-offline", "--no-audit", "./tunebook.tgz");
  },
  async clone(folder) {
    await run(folder, "git", "clone", pathToFileURL(PROJECT_ROOT).href, "tunebook");
    Deno.writeTextFileSync(join(folder, "deno.json"), '{ "links": ["./tunebook"] }');
  },
};

for (const [name, install] of Object.entries(INSTALLS)) {
  Deno.test(`the ${name} works from outside the checkout`, async (t) => {
    const folder = Deno.makeTempDirSync({ prefix: "my project " }), deno = Deno.execPath();
    try {
      await install(folder);
      await t.step("in a script, with the permissions that the manual gives", async () => {
        assertStringIncludes(Deno.readTextFileSync(join(PROJECT_ROOT, "docs/install.md")), LEAST_PERMISSIONS);
        Deno.writeTextFileSync(join(folder, "job.ts"), JOB);
        await run(folder, deno, "run", "--no-prompt", ...LEAST_PERMISSIONS.split(" "), "job.ts");
        checkOutcome(folder);
      });
      await t.step("with methods of one's own, whose types check", async () => {
        cpSync(join(PROJECT_ROOT, "tests/workbench/proofs"), join(folder, "proofs"), { recursive: true });
        Deno.writeTextFileSync(join(folder, "own.ts"), OWN_METHODS);
        await run(folder, deno, "check", "own.ts", "proofs/cosines.ts");
        const moved = await run(
          folder,
          deno,
          "run",
          "--no-prompt",
          ...LEAST_PERMISSIONS.split(" "),
          "own.ts",
        );
        assertEquals(JSON.parse(moved), { "sign-mezo": true, pissa: true, vera: true, adabelief: true });
      });
      await t.step("on the native kernels, with --allow-ffi", async () => {
        const code = 'import { useBackend } from "@tunebook/tunebook"; console.log(await useBackend("cpu"));';
        Deno.writeTextFileSync(join(folder, "native.ts"), code);
        assertStringIncludes(
          await run(folder, deno, "run", "--no-prompt", "-RE", "--allow-ffi", "native.ts"),
          "Native kernels",
        );
      });
      await t.step("in a notebook", async () => {
        const cell = {
          cell_type: "code",
          id: "job",
          source: JOB,
          metadata: {},
          outputs: [],
          execution_count: null,
        };
        const notebook = join(folder, "job.ipynb");
        Deno.writeTextFileSync(
          notebook,
          JSON.stringify({ nbformat: 4, nbformat_minor: 5, metadata: {}, cells: [cell] }),
        );
        assertEquals(await executeNotebook(await testJupyter(), notebook, { target: notebook }), undefined);
        assertStringIncludes(Deno.readTextFileSync(notebook), "image/svg+xml");
        checkOutcome(folder);
      });
      await t.step("as a reactive kernel, in the project's folder and in one with no project", async () => {
        const env = { JUPYTER_DATA_DIR: join(folder, "jupyter"), JUPYTER_PATH: "" };
        Deno.writeTextFileSync(join(folder, "kernel.ts"), 'import "@tunebook/tunebook/install-kernel";');
        const installed = await new Deno.Command(deno, { args: ["run", "-A", "kernel.ts"], cwd: folder, env })
          .output();
        assert(installed.success, new TextDecoder().decode(installed.stderr));
        assertStringIncludes(
          Deno.readTextFileSync(join(folder, "jupyter/kernels/tunebook/kernel.json")),
          folder,
        );
        const empty = Deno.makeTempDirSync();
        for (const home of [folder, empty]) {
          await using kernel = await Kernel.start({ name: "tunebook", env, folder: home });
          const sheet = new Sheet(kernel);
          await sheet.run({ a: "const lr = 1", b: "lr * 2" });
          await sheet.run({ a: "const lr = 4" });
          assertEquals(sheet.text("b"), "8");
          if (home === empty) continue;
          await sheet.run({
            control:
              'import { slider } from "@tunebook/tunebook"; const rank = slider("rank", { min: 1, max: 9 })',
            size: "lr * rank.value",
            set: "await rank.set(5)",
          });
          assertEquals(sheet.text("size"), "20");
        }
        Deno.removeSync(empty);
      });
      await t.step("as the start command", async () => {
        Deno.writeTextFileSync(join(folder, "start.ts"), 'import "@tunebook/tunebook/start";');
        const report = join(folder, "report.html");
        await run(folder, deno, "run", "-A", "start.ts", "--steps", "1", "--scored", "8", "--out", report);
        assertStringIncludes(Deno.readTextFileSync(report), "Which method should I use?");
      });
      await t.step("with advice that can be followed there", async () => {
        assertStringIncludes(
          await run(folder, deno, "run", "-A", "start.ts", "--help"),
          "Usage: deno run -A start.ts",
        );
        Deno.writeTextFileSync(
          join(folder, "cuda.ts"),
          `import { useBackend } from "@tunebook/tunebook";
          Deno.env.set("TUNEBOOK_CACHE", "no cache");
          await useBackend("cuda").catch(({ message }) => console.log(message));`,
        );
        const where = name === "package"
          ? "a clone of Tunebook"
          : join(Deno.realPathSync(folder), "tunebook");
        assertStringIncludes(
          await run(folder, deno, "run", "-A", "cuda.ts"),
          `\`deno task install:cuda\` in ${where}`,
        );
      });
    } finally {
      Deno.removeSync(folder, { recursive: true });
    }
  });
}
