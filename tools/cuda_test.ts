/** `deno task test:cuda` */
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { runCommand } from "../lib/cli/command.ts";
import { install } from "../lib/cli/cuda_install.ts";
import { useBackend } from "../lib/gpu/backend.ts";
import { installedBuild } from "../lib/gpu/cuda/installation.ts";

const TESTS = fileURLToPath(new URL("../tests", import.meta.url));

/** The test files that run on the backends in `TUNEBOOK_TEST_BACKENDS`. */
function backendTests(): string[] {
  return readdirSync(TESTS, { recursive: true, encoding: "utf8" })
    .map((name) => join(TESTS, name))
    .filter((path) =>
      path.endsWith("_test.ts") && Deno.readTextFileSync(path).includes("support/backends.ts")
    );
}

await runCommand({
  name: "test:cuda",
  summary:
    "Runs the backend tests on the cuda backend. If none is installed, it installs the CPU-only build.",
  positionals: "[PATH…]",
  flags: { filter: { type: "string", value: "TEXT", help: "Run only the tests with this in their names" } },
}, async ({ flags, positionals }) => {
  if (!installedBuild()) await install("cpu");
  console.error(`Testing ${(await useBackend("cuda")).description}`);
  const filter = flags.filter ? [`--filter=${flags.filter}`] : [];
  const tests = new Deno.Command(Deno.execPath(), {
    args: ["test", "-A", ...filter, ...positionals.length > 0 ? positionals : backendTests()],
    env: { TUNEBOOK_TEST_BACKENDS: "cuda" },
  });
  return (await tests.spawn().status).code;
});
