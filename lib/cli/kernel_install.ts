/** `deno task install:kernel`: adds the reactive kernel to a Jupyter of the user's own. */
import { jupyterDataFolder, reactiveSpec, writeSpec } from "../kernel/spec.ts";
import { runCommand } from "./command.ts";
import { userPath } from "./paths.ts";

await runCommand({
  name: "install:kernel",
  summary:
    "Installs the reactive kernel, tunebook, for your own Jupyter: in JUPYTER_DATA_DIR if that is set.",
  flags: {},
}, () => {
  const folder = writeSpec(userPath(jupyterDataFolder()), "tunebook", reactiveSpec());
  console.log(`Installed the kernel in ${folder}. In Jupyter, choose "Tunebook".`);
});
