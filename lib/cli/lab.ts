/** `deno task lab`: sets up what is missing and opens JupyterLab. */
import { dirname, join, sep } from "node:path";
import { TunebookError } from "../base/errors.ts";
import { runCommand } from "./command.ts";
import { notebookPath, NOTEBOOKS } from "./jupyter/catalogue.ts";
import { JUPYTER_DATA, setUpJupyter } from "./jupyter/setup.ts";
import { PROJECT_ROOT } from "./paths.ts";

/** Trust given here is recorded in the project, not in the user's own list. */
const OWN_SIGNATURES = `--NotebookNotary.data_dir=${JUPYTER_DATA}`;

/** JupyterLab strips the styles from the saved outputs of a notebook that it does not trust. */
async function trustTour(python: string): Promise<void> {
  const sign = "from nbformat.sign import TrustNotebookApp; TrustNotebookApp.launch_instance()";
  await new Deno.Command(python, {
    args: ["-c", sign, join(NOTEBOOKS, "tour.ipynb")],
    env: { JUPYTER_DATA_DIR: JUPYTER_DATA }, // The signing command ignores the server's option.
  }).output();
}

await runCommand({
  name: "lab",
  summary:
    "Opens a notebook, the tour by default, in JupyterLab. Installs Jupyter into .venv if there is none.",
  positionals: "[NAME | FILE.ipynb]",
  flags: {
    port: {
      type: "whole",
      max: 65535,
      help: "The port to listen on; by default the first free one from 8888",
    },
    "no-browser": { type: "boolean", help: "Print the address instead of opening a browser" },
  },
}, async ({ flags, positionals }) => {
  if (positionals.length > 1) {
    throw new TunebookError("lab opens one notebook: open the others from JupyterLab");
  }
  const notebook = notebookPath(positionals[0] ?? "tour");
  const { python, env } = await setUpJupyter();
  await trustTour(python);
  const root = notebook.startsWith(PROJECT_ROOT + sep) ? PROJECT_ROOT : dirname(notebook);
  const page = notebook.slice(root.length + 1).split(sep).map(encodeURIComponent).join("/");
  const args = [
    [
      "-m",
      "jupyterlab",
      `--ServerApp.root_dir=${root}`,
      `--LabApp.default_url=/lab/tree/${page}`,
      OWN_SIGNATURES,
    ],
    flags.port === undefined ? [] : [`--port=${flags.port}`],
    flags["no-browser"] ? ["--no-browser"] : [],
    Deno.uid() === 0 ? ["--allow-root"] : [], // As in most containers.
  ].flat();
  const lab = new Deno.Command(python, { args, env, stdin: "inherit" }).spawn();
  // The terminal gives Ctrl-C to JupyterLab too, which asks before it shuts its kernels down.
  Deno.addSignalListener("SIGINT", () => {});
  if (Deno.build.os !== "windows") Deno.addSignalListener("SIGTERM", () => lab.kill("SIGTERM"));
  return (await lab.status).code;
});
