/** `deno task kernels` */
import { join } from "node:path";
import { unknownName } from "../lib/base/errors.ts";
import { runCommand } from "../lib/cli/command.ts";
import { LIBRARIES } from "../lib/gpu/cpu/native/library.ts";
import { KERNELS_URL } from "../lib/gpu/cpu/wasm.ts";
import { compileLibrary, NATIVE_FOLDER } from "./build_native.ts";
import { compileKernels } from "./build_wasm.ts";

const BUILDS = ["wasm", ...Object.keys(LIBRARIES)];

await runCommand({
  name: "kernels",
  summary: "Compiles the cpu backend's kernels, for every platform by default.",
  positionals: `[${BUILDS.join("|")}…]`,
  flags: {},
}, async ({ positionals }) => {
  for (const build of positionals.length > 0 ? positionals : BUILDS) {
    if (!BUILDS.includes(build)) throw unknownName("build", build, BUILDS);
    if (build === "wasm") {
      await Deno.writeFile(KERNELS_URL, await compileKernels());
      continue;
    }
    // A process that has the old library open would crash if it were written in place.
    const path = join(NATIVE_FOLDER, LIBRARIES[build]);
    await Deno.writeFile(`${path}.new`, await compileLibrary(build));
    await Deno.rename(`${path}.new`, path);
  }
});
