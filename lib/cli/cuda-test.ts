/** `deno task test:cuda` */
import { fileURLToPath } from "node:url";
import { useBackend } from "../gpu/backend.ts";
import { installedBuild } from "../gpu/cuda/installation.ts";
import { runCommand } from "./command.ts";
import { install } from "./cuda-install.ts";

const SUITES = ["tests/cuda", "tests/gpu", "tests/methods"];

await runCommand({
  name: "test:cuda",
  summary:
    "Runs the backend tests on the cuda backend. If none is installed, it installs the CPU-only build.",
  positionals: "[PATH…]",
  flags: { filter: { type: "string", value: "TEXT", help: "Run only the tests with this in their names" } },
}, async ({ flags, positionals }) => {
  if (!installedBuild()) await install("cpu");
  console.error(`Testing ${(await useBackend("cuda")).description}`);
  const suites = SUITES.map((path) => fileURLToPath(new URL(`../../${path}`, import.meta.url)));
  const filter = flags.filter ? [`--filter=${flags.filter}`] : [];
  const tests = new Deno.Command(Deno.execPath(), {
    args: ["test", "-A", ...filter, ...positionals.length > 0 ? positionals : suites],
    env: { TUNEBOOK_TEST_BACKENDS: "cuda" },
  });
  return (await tests.spawn().status).code;
});
