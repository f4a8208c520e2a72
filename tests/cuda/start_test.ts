/** What users see when the cuda backend is absent or damaged. Nothing here needs it installed. */
import { assertEquals, assertFalse, assertMatch, assertRejects, assertStringIncludes } from "@std/assert";
import { join } from "node:path";
import { TunebookError } from "../../lib/base/errors.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { unsupportedSystem } from "../../lib/gpu/cuda/installation.ts";
import { startCuda } from "../../lib/gpu/cuda/start.ts";
import { deno, emptyCache, ROOT } from "./support.ts";

const ignore = unsupportedSystem() !== undefined;
const install = (env: Record<string, string>, ...flags: string[]) =>
  deno(["run", "-A", "lib/cli/cuda_install.ts", ...flags], env);

Deno.test("the project's own dependencies leave out tfjs-node", () => {
  for (const file of ["deno.json", "deno.lock"]) {
    assertFalse(Deno.readTextFileSync(join(ROOT, file)).includes("tfjs-node"), file);
  }
});

Deno.test("naming cuda before it is installed says what to run", { ignore }, async () => {
  using _ = emptyCache();
  await assertRejects(() => useBackend("cuda"), TunebookError, "not installed; run `deno task install:cuda`");
});

Deno.test("the automatic choice passes over the CPU-only build without loading it", async () => {
  using cache = emptyCache();
  cache.damagedAddon("cpu");
  await assertRejects(() => startCuda({ needsGpu: true }), TunebookError, "its CPU-only build is installed");
});

Deno.test("a damaged addon is an error that says how to install it again", { ignore }, async () => {
  using cache = emptyCache();
  cache.damagedAddon("cpu");
  const { code, stderr } = await install({}, "--cpu");
  assertEquals(code, 2);
  assertMatch(stderr, /^error: .* it does not load \(.+\); run `deno task install:cuda --force --cpu`\n$/);
});

Deno.test("the installer names a missing program before it fetches anything", { ignore }, async () => {
  using cache = emptyCache();
  const absent = join(cache.folder, "absent");
  assertStringIncludes((await install({ TUNEBOOK_PYTHON: absent })).stderr, "it needs Python with pip");
  assertStringIncludes((await install({ TUNEBOOK_PYTHON: "true", CXX: absent })).stderr, "a C++ compiler");
  assertEquals([...Deno.readDirSync(cache.folder)], []);
});
