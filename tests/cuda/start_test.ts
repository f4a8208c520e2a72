/** What users see when the cuda backend is absent or damaged. Nothing here needs it installed. */
import { assertEquals, assertFalse, assertMatch, assertRejects, assertStringIncludes } from "@std/assert";
import { join } from "node:path";
import { TunebookError } from "../../lib/base/errors.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { TFJS_VERSION, unsupportedSystem } from "../../lib/gpu/cuda/installation.ts";
import { CUDA } from "../../lib/gpu/cuda/start.ts";
import { deno, emptyCache, ROOT } from "./support.ts";

const ignore = unsupportedSystem() !== undefined;
const install = (env: Record<string, string>, ...flags: string[]) =>
  deno(["run", "-A", "lib/cli/cuda_install.ts", ...flags], env);

Deno.test("deno.json pins tfjs-node-gpu for the installer, and nothing that Deno installs includes it", () => {
  const { imports, optionalDependencies } = JSON.parse(Deno.readTextFileSync(join(ROOT, "deno.json")));
  assertEquals(optionalDependencies, { "@tensorflow/tfjs-node-gpu": TFJS_VERSION });
  assertFalse(JSON.stringify(imports).includes("tfjs-node"));
  assertFalse(Deno.readTextFileSync(join(ROOT, "deno.lock")).includes("tfjs-node"));
});

Deno.test("a GPU that TensorFlow has no code for is named as the cause", () => {
  const said = "'cuModuleLoadData(&module, data)' failed with 'CUDA_ERROR_INVALID_PTX'";
  assertMatch(
    CUDA.explain(said)!,
    /no code that this GPU can run \(CUDA_ERROR_INVALID_PTX\).*RTX 50.*webgpu/,
  );
  assertEquals(CUDA.explain("its noise gave 0 where 1 is right"), undefined);
});

Deno.test("naming cuda before it is installed says what to run", { ignore }, async () => {
  using _ = emptyCache();
  await assertRejects(() => useBackend("cuda"), TunebookError, "not installed; run `deno task install:cuda`");
});

Deno.test("the automatic choice passes over the CPU-only build without loading it", async () => {
  using cache = emptyCache();
  cache.damagedAddon("cpu");
  assertEquals(await CUDA.findGpu(), undefined);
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
