import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { TunebookError } from "../lib/base/errors.ts";
import { runCommand } from "../lib/cli/command.ts";
import { PROJECT_ROOT, userPath } from "../lib/cli/paths.ts";

function run(program: string, ...args: string[]): void {
  const { success, stderr } = new Deno.Command(program, { args, cwd: PROJECT_ROOT }).outputSync();
  if (!success) throw new TunebookError(`Cannot build the package: ${new TextDecoder().decode(stderr)}`);
}

/** `deno pack` widens each version to a range, but the library leans on details of the pinned ones. */
function pinVersions(manifest: string): void {
  writeFileSync(manifest, readFileSync(manifest, "utf8").replace(/": "\^(\d)/g, '": "$1'));
}

await runCommand({
  name: "package",
  summary: "Builds Tunebook as a tarball that npm can install.",
  flags: { out: { type: "string", value: "FILE", help: "Where the tarball goes (out/tunebook.tgz)" } },
}, ({ flags: { out = "out/tunebook.tgz" } }) => {
  const target = userPath(out), scratch = Deno.makeTempDirSync(), packed = join(scratch, "packed.tgz");
  try {
    run(Deno.execPath(), "pack", "--allow-dirty", "--no-source-maps", "--output", packed);
    run("tar", "-xzf", packed, "-C", scratch);
    pinVersions(join(scratch, "package", "package.json"));
    mkdirSync(dirname(target), { recursive: true });
    run("tar", "-czf", target, "-C", scratch, "package");
  } finally {
    Deno.removeSync(scratch, { recursive: true });
  }
  console.log(target);
});
