/** Finds a Python that has Jupyter, or makes one. */
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { TunebookError } from "../../base/errors.ts";

const REQUIREMENTS = fileURLToPath(new URL("requirements.txt", import.meta.url));
const RECENT = "import sys; assert sys.version_info >= (3, 10)";
const HAS_JUPYTER = `${RECENT}; from importlib.util import find_spec; ` +
  'assert all(map(find_spec, ["jupyterlab", "nbclient"]))';

/** The interpreter's full path, if it starts and `check` passes. */
async function probe(python: string, check: string): Promise<string | undefined> {
  try {
    const args = ["-c", `${check}; print(sys.executable)`];
    const { success, stdout } = await new Deno.Command(python, { args, stderr: "null" }).output();
    return success ? new TextDecoder().decode(stdout).trim() : undefined;
  } catch {
    return undefined;
  }
}

async function first(pythons: string[], check: string): Promise<string | undefined> {
  for (const python of pythons) {
    const found = await probe(python, check);
    if (found) return found;
  }
}

const readIfThere = (path: string): Promise<string> => Deno.readTextFile(path).catch(() => "");

/** The interpreters behind `jupyter-lab` on the PATH, which pipx and uv keep apart from `python3`. */
async function pythonsOfLab(): Promise<string[]> {
  const folders = (Deno.env.get("PATH") ?? "").split(delimiter).filter(Boolean);
  const scripts = await Promise.all(folders.map((folder) => readIfThere(join(folder, "jupyter-lab"))));
  return scripts.flatMap((script) => /^#!(\S*python[\d.]*)\s/.exec(script)?.[1] ?? []);
}

async function run(python: string, args: string[], remedy: string): Promise<void> {
  const { success, stdout, stderr } = await new Deno.Command(python, { args }).output();
  if (success) return;
  const reason = new TextDecoder().decode(stderr.length > 0 ? stderr : stdout).trim().split("\n");
  const line = reason.findLast((text) => /error/i.test(text)) ?? reason[0];
  throw new TunebookError(`Cannot set up Jupyter (${line}): ${remedy}`);
}

async function localEnvironment(
  folder: string,
  bases: string[],
  say: (line: string) => void,
): Promise<string> {
  const python = join(folder, Deno.build.os === "windows" ? "Scripts/python.exe" : "bin/python");
  const receipt = join(folder, "tunebook-requirements.txt");
  const wanted = await Deno.readTextFile(REQUIREMENTS);
  await Deno.mkdir(folder, { recursive: true });
  using lock = await Deno.open(join(folder, "tunebook.lock"), { create: true, write: true });
  await lock.lock(true); // Two commands started together must not both install.
  if (await readIfThere(receipt) === wanted && await probe(python, HAS_JUPYTER)) return python;

  say("Installing Jupyter into .venv; this happens once and takes about a minute");
  if (!await probe(python, `${RECENT}; import pip`)) {
    const base = await first(bases, RECENT);
    if (!base) {
      throw new TunebookError(
        "Jupyter needs Python 3.10 or later: install it, or point TUNEBOOK_PYTHON at it",
      );
    }
    await run(base, ["-m", "venv", folder], "install Python's venv module (python3-venv on Debian)");
  }
  const install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-r", REQUIREMENTS];
  await run(python, install, "check the network, or point TUNEBOOK_PYTHON at a Python that has JupyterLab");
  await Deno.writeTextFile(receipt, wanted);
  return python;
}

/**
 * A Python with JupyterLab and nbclient: `TUNEBOOK_PYTHON`, else one on the PATH. If that has no Jupyter, it is
 * left as it is and the pinned packages go into a virtual environment in `venv`.
 */
export async function jupyterPython(venv: string, say: (line: string) => void): Promise<string> {
  const chosen = Deno.env.get("TUNEBOOK_PYTHON");
  const candidates = chosen ? [chosen] : [...await pythonsOfLab(), "python3", "python"];
  const found = await first(candidates, HAS_JUPYTER);
  if (found) return found;
  if (chosen && !await probe(chosen, RECENT)) {
    throw new TunebookError(
      `TUNEBOOK_PYTHON is ${
        JSON.stringify(chosen)
      }, which is not Python 3.10 or later: correct it or unset it`,
    );
  }
  return await localEnvironment(venv, candidates, say);
}
