import { assert, assertEquals, assertGreater, assertStringIncludes } from "@std/assert";
import { join } from "node:path";
import { findBlas } from "../../lib/gpu/cpu/blas.ts";
import { startEngine } from "../../lib/gpu/cpu/engine.ts";
import { availableSets, LIBRARIES, libraryPath } from "../../lib/gpu/cpu/native/library.ts";
import { checkEngine } from "../../lib/gpu/cpu/self_check.ts";
import { compileLibrary, NATIVE_FOLDER } from "../../tools/build_native.ts";
import { lacksPython, skipWhen } from "../support/needs.ts";
import { runScript } from "./support/run.ts";

const SETS = availableSets(libraryPath());

async function checkKernels(env: Record<string, string>, deno?: string[]) {
  const { success, output, errors } = await runScript("native_checks.ts", [], {
    TUNEBOOK_THREADS: "2",
    TUNEBOOK_BLAS: "off",
    ...env,
  }, deno);
  assert(success, errors || "A kernel touched memory beyond an array");
  const result = JSON.parse(output);
  assertGreater(result.cases, 1000);
  return result as { set: string; uncalled: string[] };
}

for (const { name, bfloat } of SETS) {
  Deno.test(`every ${name} kernel matches float64, and stays inside its arrays`, async () => {
    const { set, uncalled } = await checkKernels({ TUNEBOOK_KERNELS: name });
    assertEquals([set, uncalled], [name, ["blasProducts", ...bfloat ? [] : ["bfloatProducts"]]]);
  });
}

Deno.test("a BLAS multiplies stored and perturbed weights rightly", {
  ignore: skipWhen(!findBlas() && "no BLAS was found (Debian: apt install libopenblas0-pthread)"),
}, async () => {
  const { uncalled } = await checkKernels({ TUNEBOOK_BLAS: findBlas()!.path });
  assert(!uncalled.includes("blasProducts"));
});

const ARM64_DENO = Deno.env.get("TUNEBOOK_ARM64_DENO");

Deno.test("every neon kernel matches float64, in Deno for arm64 under qemu", {
  ignore: Deno.build.arch === "aarch64" ||
    skipWhen(
      !ARM64_DENO &&
        "TUNEBOOK_ARM64_DENO does not name an arm64 build of Deno; .ci/run installs one, with qemu-user",
    ),
}, async () => {
  const emulated = [
    "qemu-aarch64",
    "-L",
    "/usr/aarch64-linux-gnu",
    ARM64_DENO!,
    "run",
    "-A",
    "--no-code-cache",
  ];
  const { set, uncalled } = await checkKernels({ TUNEBOOK_THREADS: "1", TUNEBOOK_MEMORY: "256MB" }, emulated);
  assertEquals([set, uncalled], ["neon", ["blasProducts", "bfloatProducts"]]);
});

for (const [platform, file] of Object.entries(LIBRARIES)) {
  Deno.test(
    `the committed ${file} is what the source builds`,
    { ignore: skipWhen(lacksPython("ziglang")) },
    async () => {
      const [built, committed] = await Promise.all([
        compileLibrary(platform),
        Deno.readFile(join(NATIVE_FOLDER, file)),
      ]);
      const same = built.length === committed.length && built.every((byte, i) => byte === committed[i]);
      assert(same, `${file} is stale: run \`deno task kernels\``);
    },
  );
}

/** The start-up check, on kernels whose products come out negated if `spoils` says so. */
const spoiled = (spoils: (name: string) => boolean): typeof checkEngine => (engine) => {
  const run = engine.pool.run.bind(engine.pool), SCALE = 21;
  engine.pool.run = (name, count, grain, ...parameters) =>
    run(
      name,
      count,
      grain,
      ...spoils(engine.set!.name) && /roducts/.test(name) ? parameters.with(SCALE, -1) : parameters,
    );
  checkEngine(engine);
};

Deno.test("kernels that fail their check at start-up give way to the next, and say so", async () => {
  const next = await startEngine(spoiled((name) => name === SETS[0].name));
  assertEquals(next.set?.name, SETS[1]?.name);
  assertStringIncludes(
    next.warning!,
    `the kernels for ${SETS[0].title} failed their check (a product with F32 gave`,
  );
  const last = await startEngine(spoiled(() => true));
  assertEquals(last.set, undefined);
  assertStringIncludes(last.warning!, "uses WebAssembly");
  assertEquals((await startEngine(spoiled(() => false))).warning, undefined);
});

Deno.test("a script without --allow-ffi gets WebAssembly, and is told why", async () => {
  const deno = [Deno.execPath(), "run", "--no-prompt", "--allow-read", "--allow-env"];
  const { description, warning } = JSON.parse(
    (await runScript("start_backend.ts", ["cpu"], {}, deno)).output,
  );
  assertStringIncludes(description, "WebAssembly");
  assertStringIncludes(warning, "--allow-ffi");
});

Deno.test("the kernels run under Deno's profiler, whose signals interrupt them", async () => {
  const folder = Deno.makeTempDirSync(),
    deno = [Deno.execPath(), "run", "-A", "--cpu-prof", `--cpu-prof-dir=${folder}`];
  const { success, errors } = await runScript("threaded_work.ts", [], { TUNEBOOK_THREADS: "2" }, deno);
  Deno.removeSync(folder, { recursive: true });
  assert(success, errors || "The process was killed");
});
