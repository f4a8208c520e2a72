/** `deno task tune`: trains one method, or compares several. */
import { join } from "node:path";
import { TunebookError } from "../base/errors.ts";
import { INTERRUPTED, interruptible } from "../cells/kernel/interrupt.ts";
import { compare } from "../cells/tune.ts";
import { runView } from "../cells/views/runs.ts";
import { type CompareSettings, type Contender, runsBefore } from "../train/compare.ts";
import type { Run } from "../train/run.ts";
import { holdsRun } from "../train/saving/load.ts";
import { MANIFEST, readManifest } from "../train/saving/manifest.ts";
import type { RunSettings } from "../train/settings.ts";
import { type Arguments, runCommand } from "./command.ts";
import {
  byMethod,
  commaList,
  dataOptions,
  dataSource,
  defined,
  enterUsersFolder,
  SOURCE_FLAGS,
  tell,
  tellReports,
  TRAINING_FLAGS,
} from "./data_flags.ts";
import { MODEL_FLAGS, modelOptions } from "./model_flags.ts";

const FLAGS = {
  method: { type: "list", value: "A[,B…]", help: "The methods, such as lora or mezo,agzo+lora" },
  model: { type: "string", value: "M", help: "A built-in name, a folder or a hub id (minilm)" },
  data: { type: "string", value: "NAME|FILE", help: "A built-in set, a file or a folder (reviews)" },
  tasks: {
    type: "list",
    value: "[NAME=]DATA",
    help: "One of several tasks, in place of --data; give it for each",
  },
  steps: { type: "whole", help: "The total of steps (each method's own number)" },
  seed: { type: "whole", help: "Seeds the adapters, the batches and all noise (0)" },
  set: {
    type: "list",
    value: "KEY=VALUE",
    help: "An option of the methods; METHOD.KEY=VALUE for one of them",
  },
  backend: { type: "string", value: "B", help: "cpu, webgpu, cuda or auto" },
  precision: { type: "string", value: "P", help: "Of matrix products: float32, bfloat16 or auto (auto)" },
  out: { type: "string", value: "DIR", help: "Save here; several methods get a folder each" },
  resume: { type: "boolean", help: "Go on from the last checkpoint in --out" },
  overwrite: { type: "boolean", help: "Replace the run in --out" },
  "save-every": { type: "whole", help: "Steps between checkpoints (every 30 seconds)" },
  "evaluate-every": { type: "whole", help: "Steps between held-out evaluations (a quarter of the run)" },
  json: { type: "boolean", help: "Print one JSON array, with a row for each run" },
  ...MODEL_FLAGS,
  ...SOURCE_FLAGS,
  ...TRAINING_FLAGS,
} as const;

type Flags = Arguments<typeof FLAGS>["flags"];

/** Sorts `--set` into the options of all methods and those of one. */
function methodsAndOptions(names: string[], set: string[]): Pick<CompareSettings, "methods" | "options"> {
  const twice = names.find((name, i) => names.indexOf(name) < i);
  if (twice) throw new TunebookError(`--method names "${twice}" twice: keep one`);
  const optionsOf = byMethod("set", set, names, String);
  return {
    methods: names.map((method): Contender => ({ method, options: optionsOf(method) })),
    options: optionsOf(),
  };
}

async function methodNames({ method, resume, out }: Flags): Promise<string[]> {
  const names = method.flatMap(commaList);
  if (names.length > 0) return names;
  if (!resume) throw new TunebookError("No method is named: add one, such as --method lora");
  if (await holdsRun(out!)) return [(await readManifest(join(out!, MANIFEST))).settings.method];
  throw new TunebookError(
    `There is no single run in "${out}": repeat the first command, with --resume added`,
  );
}

async function settingsOf(flags: Flags): Promise<CompareSettings> {
  const { model, steps, seed, backend, out, resume, overwrite } = flags, data = dataSource(flags);
  const needsOut = (["resume", "overwrite", "save-every"] as const).find((flag) =>
    (flags[flag] ?? false) !== false
  );
  if (needsOut && !out) throw new TunebookError(`--${needsOut} needs the run's folder: add --out DIR`);
  return defined({
    ...methodsAndOptions(await methodNames(flags), flags.set),
    ...{ model, data, steps, seed, backend, out, resume, overwrite },
    saveEvery: flags["save-every"],
    precision: flags.precision as RunSettings["precision"],
    evaluateEvery: flags["evaluate-every"],
    dataOptions: dataOptions(flags),
    modelOptions: modelOptions(flags),
  });
}

function print(runs: Run[], { json }: Flags): void {
  tellReports(runs);
  console.log(json ? JSON.stringify(runs, null, 2) : String(runView(runs)));
}

await runCommand({
  name: "tune",
  summary: "Trains a model by one method, or compares several on the same split. Defaults are in brackets.",
  flags: FLAGS,
}, async ({ flags }) => {
  enterUsersFolder();
  const settings = await settingsOf(flags);
  let stopped = false;
  const runs = await interruptible(async (signal) => {
    const done = await compare({ ...settings, signal });
    stopped = signal.aborted;
    return done;
  }).catch((error) => {
    if (runsBefore(error).length > 0) print(runsBefore(error), flags);
    throw error;
  });
  print(runs, flags);
  if (flags.out && runs.length > 0) tell(`Saved to ${flags.out}${stopped ? "; add --resume to go on" : ""}`);
  return stopped ? INTERRUPTED : 0;
});
