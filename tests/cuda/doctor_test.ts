import { assert, assertEquals, assertFalse, assertMatch, assertStringIncludes } from "@std/assert";
import { join } from "node:path";
import { probeBackend } from "../../lib/cli/doctor_probe.ts";
import { skipWhen } from "../support/needs.ts";
import { deno, emptyCache } from "./support.ts";

const doctor = (env: Record<string, string>, ...flags: string[]) =>
  deno(["run", "-A", "lib/cli/doctor.ts", ...flags], env);

const noCompiler = skipWhen(
  await Promise.try(() => new Deno.Command("cc", { args: ["--version"] }).output()).then(
    () => undefined,
    () => "a library that crashes is built with cc",
  ),
);

/** Builds a library that runs `statement` as it is loaded. */
async function compile(path: string, statement: string) {
  const source = `#include <stdlib.h>\n#include <unistd.h>
    __attribute__((constructor)) static void start(void) { ${statement}; }`;
  await Deno.writeTextFile(`${path}.c`, source);
  assert(
    (await new Deno.Command("cc", { args: ["-shared", "-fPIC", "-o", path, `${path}.c`] }).output()).success,
  );
}

Deno.test(
  "the doctor outlives a backend that crashes, and reports the rest",
  { ignore: noCompiler },
  async () => {
    using cache = emptyCache();
    await compile(cache.damagedAddon("cpu"), "abort()");
    const { code, stdout, stderr } = await doctor({ TUNEBOOK_BLAS: "off", TUNEBOOK_THREADS: "3" }, "--json");
    assertEquals([code, stderr], [0, ""]);
    const rows = Object.fromEntries(JSON.parse(stdout).map((row: { name: string }) => [row.name, row]));
    assertEquals(Object.keys(rows), [
      "deno",
      "cuda",
      "webgpu",
      "cpu",
      "auto",
      "threads",
      "blas",
      "python",
      "jupyter",
    ]);
    assertFalse(rows.cuda.ok);
    assertStringIncludes(rows.cuda.detail, "it crashed (SIGABRT");
    assert(rows.cpu.ok);
    assertMatch(rows.auto.detail, /^takes (cpu|webgpu): /);
    assertMatch(rows.threads.detail, /^3, /);
    assertEquals(rows.blas, {
      name: "blas",
      ok: rows.cpu.detail.startsWith("Native"),
      detail: "switched off by TUNEBOOK_BLAS",
    });
    assertStringIncludes(rows.deno.detail, Deno.version.deno);
  },
);

Deno.test("a backend that hangs is given up on", { ignore: noCompiler }, async () => {
  using cache = emptyCache();
  await compile(cache.damagedAddon("cpu"), "sleep(60)");
  assertStringIncludes((await probeBackend("cuda", 1)).problem!, "did not start within 1 s");
});

Deno.test("the doctor names wrong settings, and fails when no run could start", async () => {
  using cache = emptyCache();
  const { code, stdout } = await doctor({
    TUNEBOOK_BACKEND: "cuda",
    TUNEBOOK_THREADS: "many",
    TUNEBOOK_PYTHON: join(cache.folder, "absent"),
  });
  assertEquals(code, 1);
  assertMatch(
    stdout,
    /^TUNEBOOK_BACKEND +no +it (is not installed; run `deno task install:cuda`|needs Linux)/m,
  );
  assertMatch(stdout, /^cpu +no +Cannot use TUNEBOOK_THREADS="many"/m);
  assertMatch(stdout, /^python +no +TUNEBOOK_PYTHON is .*absent", which does not run/m);
});
