/** `deno task notebooks`: executes notebooks on Deno's own kernel. */
import { basename, dirname, join, relative, sep } from "node:path";
import { TunebookError } from "../base/errors.ts";
import { runCommand } from "./command.ts";
import { notebookNames, notebookPath, NOTEBOOKS } from "./jupyter/catalogue.ts";
import { executeNotebook } from "./jupyter/execute.ts";
import { setUpJupyter } from "./jupyter/setup.ts";
import { userPath } from "./paths.ts";

/** Where each notebook goes under `out`. The folders are made now, so that a long run cannot fail at its end. */
async function targetsIn(out: string, sources: string[]): Promise<string[]> {
  const targets = sources.map((source) =>
    join(userPath(out), source.startsWith(NOTEBOOKS + sep) ? relative(NOTEBOOKS, source) : basename(source))
  );
  const clash = targets.find((target, index) => targets.indexOf(target) !== index);
  if (clash) throw new TunebookError(`Two notebooks are named ${basename(clash)}: give each its own --out`);
  for (const target of targets) {
    await Deno.mkdir(dirname(target), { recursive: true }).catch(() => {
      throw new TunebookError(`Cannot make the folder ${JSON.stringify(out)}: choose another --out`);
    });
  }
  return targets;
}

await runCommand({
  name: "notebooks",
  summary: "Executes notebooks, all by default, and saves their outputs. A failed run is never saved.",
  positionals: "[NAME | FILE.ipynb …]",
  flags: {
    quick: { type: "boolean", help: "Run each at its smallest size, and save nothing unless --out is given" },
    out: { type: "string", value: "DIR", help: "Save to this folder instead of in place" },
  },
}, async ({ flags: { quick, out }, positionals }) => {
  const sources = [...new Set((positionals.length > 0 ? positionals : notebookNames()).map(notebookPath))];
  if (sources.length === 0) throw new TunebookError("There are no notebooks in notebooks/: name a file");
  const targets = out ? await targetsIn(out, sources) : quick ? [] : sources;
  const jupyter = await setUpJupyter();
  let failures = 0;
  for (const [index, source] of sources.entries()) {
    const [name, target, start] = [basename(source), targets.at(index), performance.now()];
    const failure = await executeNotebook(jupyter, source, { target, quick });
    const seconds = ((performance.now() - start) / 1000).toFixed(1);
    if (failure) {
      failures++;
      console.error(`${name} failed and was not saved: ${failure}`);
    } else {
      console.log(
        `${name} ran in ${seconds} s, ${
          target ? `saved to ${relative(userPath("."), target)}` : "not saved"
        }`,
      );
    }
  }
  return failures > 0 ? 1 : 0;
});
