/** `deno task sweep`: trains methods × settings × seeds, here or on the workers of a NATS server. */
import { TunebookError } from "../base/errors.ts";
import { INTERRUPTED } from "../cells/kernel/interrupt.ts";
import { oneLine } from "../cells/markup.ts";
import { baselineLine } from "../cells/views/runs.ts";
import { sweep } from "../cells/sweep.ts";
import { failureLines, sweepView } from "../cells/views/sweep.ts";
import type { SweepSettings } from "../cluster/sweep.ts";
import { expandSweep } from "../cluster/sweep/grid.ts";
import type { Dataset } from "../data/dataset.ts";
import { brief, type Briefing } from "../train/briefing.ts";
import { configureRun, type RunSettings } from "../train/settings.ts";
import { briefJob } from "../train/train.ts";
import { advisingFlags, withFlags } from "./advice_flags.ts";
import { type Arguments, runCommand } from "./command.ts";
import { CONTROL_FLAGS, controls, usualName, withControls } from "./control_flags.ts";
import {
  byMethod,
  commaList,
  dataOptions,
  defined,
  enterUsersFolder,
  numeric,
  SOURCE_FLAGS,
  tell,
  tellBriefing,
  tellReports,
  TRAINING_FLAGS,
} from "./data_flags.ts";
import { MODEL_FLAGS, modelOptions } from "./model_flags.ts";
import { NATS_FLAGS, serverOptions } from "./nats_flags.ts";

const FLAGS = {
  method: { type: "list", value: "A[,B…]", help: "The methods, such as lora or mezo,agzo+lora" },
  grid: {
    type: "list",
    value: "KEY=A,B…",
    help: "Values to try for an option, steps or epochs; METHOD.KEY=A,B… for one method",
  },
  seeds: { type: "string", value: "A[,B…]", help: "Every setting runs once for each (0)" },
  set: { type: "list", value: "KEY=VALUE", help: "A fixed option; METHOD.KEY=VALUE for one method" },
  model: { type: "string", value: "M", help: "A built-in name, a folder or a hub id (minilm)" },
  data: { type: "string", value: "NAME|FILE", help: "A built-in set, a file or a folder (reviews)" },
  steps: { type: "whole", help: "The steps of each run (each method's own number)" },
  ...CONTROL_FLAGS,
  "evaluate-every": { type: "whole", help: "Steps between held-out evaluations (the start and end only)" },
  backend: { type: "string", value: "B", help: "Without a server: cpu, webgpu, cuda or auto" },
  precision: { type: "string", value: "P", help: "Of matrix products: float32, bfloat16 or auto (auto)" },
  json: { type: "boolean", help: "Print one JSON array, with a row for each job" },
  ...NATS_FLAGS,
  name: {
    type: "string",
    value: "NAME",
    help: "Jobs that finished under this name are not run again (default)",
  },
  overwrite: { type: "boolean", help: "Run every job afresh" },
  detach: { type: "boolean", help: "Queue the jobs and exit; repeat the command for the results" },
  attempts: { type: "whole", min: 1, help: "How often a job may fail or lose its worker (3)" },
  ...MODEL_FLAGS,
  ...SOURCE_FLAGS,
  ...TRAINING_FLAGS,
} as const;

type Flags = Arguments<typeof FLAGS>["flags"];

const FAILED = 1;

/** Where the values are themselves lists, semicolons part them: `targets=query,value;query`. */
function gridValues(text: string): string[] {
  return text.includes(";") ? text.split(";").map((value) => value.trim()).filter(Boolean) : commaList(text);
}

function settingsOf(flags: Flags): SweepSettings {
  const { model, data, steps, backend, name, overwrite, detach, attempts } = flags;
  const names = flags.method.flatMap(commaList);
  if (names.length === 0) throw new TunebookError("No method is named: add one, such as --method lora");
  const options = byMethod("set", withControls(flags.set, flags), names, String),
    grid = byMethod("grid", flags.grid.map(usualName), names, gridValues);
  return defined({
    methods: names.map((method) => ({ method, options: options(method), grid: grid(method) })),
    options: options(),
    grid: grid(),
    seeds: flags.seeds === undefined ? undefined : commaList(flags.seeds).map(numeric),
    ...{ model, data, steps, backend, name, overwrite, detach, attempts },
    ...controls(flags),
    precision: flags.precision as RunSettings["precision"],
    evaluateEvery: flags["evaluate-every"],
    dataOptions: dataOptions(flags),
    modelOptions: modelOptions(flags),
    server: serverOptions(flags),
  });
}

/** A first job that cannot start is that job's failure, and the others still run. */
async function briefFirst(job: RunSettings, data: Dataset, flags: Flags): Promise<Briefing> {
  try {
    return await briefJob(
      { config: await configureRun({ ...job, data }, () => Promise.resolve(data)) },
      flags.backend,
    );
  } catch (error) {
    if (flags["dry-run"] || !(error instanceof TunebookError)) throw error;
    return brief(data, { ...data.report, truncated: 0 });
  }
}

await runCommand(
  {
    name: "sweep",
    summary:
      "Trains methods × settings × seeds: here, or with --server on its workers. Defaults are in brackets.",
    flags: FLAGS,
  },
  advisingFlags(async ({ flags }) => {
    enterUsersFolder();
    const settings = settingsOf(flags), { data, jobs: [first] } = await expandSweep(settings);
    // With a server, the model may be on the workers alone.
    const briefing = settings.server && !flags["dry-run"]
      ? brief(data, { ...data.report, truncated: 0 })
      : await briefFirst(first.settings, data, flags);
    tellBriefing(briefing);
    if (flags["dry-run"]) return flags.json ? console.log(JSON.stringify([briefing], null, 2)) : undefined;
    const result = await sweep({ ...settings, data, dataOptions: undefined }),
      { jobs, runs, server, stopped } = result;
    tellReports(runs);
    for (const { label, seed, run } of jobs) {
      for (const line of run?.warnings ?? []) tell(`Warning: ${label}, seed ${seed}: ${withFlags(line)}`);
    }
    if (flags.json) {
      const rows = jobs.map((job) => ({ ...job, run: job.run && { ...job.run, history: undefined } }));
      console.log(JSON.stringify(rows, null, 2));
      failureLines(result).forEach((line) => tell(line));
    } else {console.log(
        [sweepView(result), ...runs.slice(0, 1).flatMap((run) => baselineLine(run) ?? []).map(oneLine)].join(
          "\n",
        ),
      );}
    if (server && jobs.some(({ status }) => status === "waiting" || status === "running")) {
      const dropped = [flags.detach && "--detach", flags.overwrite && "--overwrite"].filter(Boolean).join(
        " and ",
      );
      tell(`Repeat the command${dropped && ` without ${dropped}`} for the remaining results`);
    }
    return stopped ? INTERRUPTED : jobs.some(({ status }) => status === "failed") ? FAILED : 0;
  }),
);
