/** `deno task tune`: trains one method, or compares several. */
import { join } from "node:path";
import { TunebookError } from "../base/errors.ts";
import { INTERRUPTED } from "../cells/kernel/interrupt.ts";
import { watched } from "../cells/tune.ts";
import { reviewView } from "../cells/views/review.ts";
import { runView } from "../cells/views/runs.ts";
import { type CompareSettings, type Contender, prepareJobs, runsBefore, trainAll } from "../train/compare.ts";
import { DEFAULT_METHOD } from "../train/job.ts";
import { checkReviewable, type Review } from "../train/review.ts";
import type { Run } from "../train/run.ts";
import { holdsRun, runsInside } from "../train/saving/load.ts";
import { MANIFEST, readManifest } from "../train/saving/manifest.ts";
import type { RunSettings } from "../train/settings.ts";
import { briefJob } from "../train/train.ts";
import { advisingFlags, withFlags } from "./advice_flags.ts";
import { type Arguments, runCommand } from "./command.ts";
import { CONTROL_FLAGS, controls, withControls } from "./control_flags.ts";
import {
  byMethod,
  commaList,
  dataOptions,
  dataSource,
  defined,
  enterUsersFolder,
  SOURCE_FLAGS,
  tell,
  tellBriefing,
  tellReports,
  TRAINING_FLAGS,
} from "./data_flags.ts";
import { MODEL_FLAGS, modelOptions } from "./model_flags.ts";

const FLAGS = {
  method: {
    type: "list",
    value: "A[,B…]",
    help: "The methods, such as lora or mezo,agzo+lora (lora, with --data)",
  },
  model: { type: "string", value: "M", help: "A built-in name, a folder or a hub id (minilm)" },
  data: { type: "string", value: "NAME|FILE", help: "A built-in set, a file or a folder (reviews)" },
  tasks: {
    type: "list",
    value: "[NAME=]DATA",
    help: "One of several tasks, in place of --data; give it for each",
  },
  steps: { type: "whole", help: "The total of steps (each method's own number)" },
  ...CONTROL_FLAGS,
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
  errors: { type: "whole", help: "Show a classifier's confusion matrix and its N worst errors" },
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

async function methodNames({ method, resume, out, data, tasks }: Flags): Promise<string[]> {
  const names = method.flatMap(commaList);
  if (names.length > 0) return names;
  if (resume && await holdsRun(out!)) return [(await readManifest(join(out!, MANIFEST))).settings.method];
  if ((data || tasks.length > 0) && !(resume && (await runsInside(out!)).length > 0)) return [DEFAULT_METHOD];
  if (!resume) throw new TunebookError("No method is named: add one, such as --method lora, or add --data");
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
    ...methodsAndOptions(await methodNames(flags), withControls(flags.set, flags)),
    ...controls(flags),
    ...{ model, data, steps, seed, backend, out, resume, overwrite },
    saveEvery: flags["save-every"],
    precision: flags.precision as RunSettings["precision"],
    evaluateEvery: flags["evaluate-every"],
    dataOptions: dataOptions(flags),
    modelOptions: modelOptions(flags),
  });
}

function print(runs: Run[], { json }: Flags, reviews: Review[] = []): void {
  tellReports(runs);
  if (!json) return console.log([withFlags(String(runView(runs))), ...reviews.map(reviewView)].join("\n\n"));
  for (const { method, warnings = [] } of runs) {
    warnings.forEach((line) => tell(`Warning: ${method}: ${withFlags(line)}`));
  }
  console.log(JSON.stringify(runs.map((run, i) => ({ ...run.toJSON(), review: reviews[i] })), null, 2));
}

async function dryRun(settings: CompareSettings, { json }: Flags): Promise<void> {
  const jobs = await prepareJobs(settings), briefing = await briefJob(jobs[0], settings.backend);
  tellBriefing(briefing);
  const rows = jobs.map(({ config }) => ({ method: config.label, plannedSteps: config.steps, ...briefing }));
  tell(
    `Nothing was trained. It would run ${
      rows.map((row) => `${row.method} for ${row.plannedSteps} steps`).join(", ")
    }`,
  );
  if (json) console.log(JSON.stringify(rows, null, 2));
}

await runCommand(
  {
    name: "tune",
    summary: "Trains a model by one method, or compares several on the same split. Defaults are in brackets.",
    flags: FLAGS,
  },
  advisingFlags(async ({ flags }) => {
    enterUsersFolder();
    const settings = await settingsOf(flags);
    if (flags["dry-run"]) return await dryRun(settings, flags);
    let stopped = false;
    const runs = await watched({}, async (signal, onProgress) => {
      const done = await trainAll(settings, {
        signal,
        onProgress,
        onStart(briefing): void {
          if (flags.errors !== undefined) checkReviewable(briefing.task);
          tellBriefing(briefing);
        },
      });
      stopped = signal.aborted;
      return done;
    }).catch((error) => {
      if (runsBefore(error).length > 0) print(runsBefore(error), flags);
      throw error;
    });
    const reviews: Review[] = [];
    for (const run of flags.errors === undefined || stopped ? [] : runs) {
      reviews.push(await run.review({ limit: flags.errors }));
    }
    print(runs, flags, reviews);
    if (flags.out && runs.length > 0) {
      tell(`Saved to ${flags.out}${stopped ? "; add --resume to go on" : ""}`);
    }
    return stopped ? INTERRUPTED : 0;
  }),
);
