/** `deno task serve`: the server of HO-SFL, for clients that are other processes. */
import { formatBytes } from "../cells/charts/format.ts";
import "../cells/device_warning.ts";
import { INTERRUPTED, interruptible } from "../cells/kernel/interrupt.ts";
import { StatusLine } from "../cells/status.ts";
import { progressLine, runView } from "../cells/views/mod.ts";
import { serve, type Served } from "../cluster/federation/serve.ts";
import type { TuneSettings } from "../train/job.ts";
import { holdsRun } from "../train/saving/load.ts";
import { type Arguments, runCommand } from "./command.ts";
import {
  dataOptions,
  defined,
  enterUsersFolder,
  pairs,
  SOURCE_FLAGS,
  tell,
  tellReports,
  TRAINING_FLAGS,
} from "./data_flags.ts";
import { FEDERATION_FLAGS, tellFault, termination } from "./federation_flags.ts";
import { MODEL_FLAGS, modelOptions } from "./model_flags.ts";
import { requiredServer } from "./nats_flags.ts";

const FLAGS = {
  ...FEDERATION_FLAGS,
  method: { type: "string", value: "M", help: "ho-sfl, or with other parts, such as ho-sfl+full (ho-sfl)" },
  model: { type: "string", value: "M", help: "A built-in name, a folder or a hub id (minilm)" },
  data: { type: "string", value: "NAME|FILE", help: "The held-out rows, or a built-in set (reviews)" },
  steps: { type: "whole", help: "The total of rounds (100)" },
  seed: { type: "whole", help: "Seeds the adapters, the sampling, the batches and the probes (0)" },
  set: { type: "list", value: "KEY=VALUE", help: "An option of the method, such as clients=3" },
  "wait-for": { type: "whole", min: 1, help: "The clients that must be there before the first round (all)" },
  timeout: {
    type: "whole",
    min: 1,
    max: 86_400,
    help: "Seconds that a round waits for a silent client (30)",
  },
  out: { type: "string", value: "DIR", help: "Save here" },
  resume: { type: "boolean", help: "Go on from the last checkpoint in --out" },
  overwrite: { type: "boolean", help: "Replace the run in --out" },
  "save-every": { type: "whole", help: "Rounds between checkpoints (every 30 seconds)" },
  "evaluate-every": { type: "whole", help: "Rounds between held-out evaluations (a quarter of the run)" },
  json: { type: "boolean", help: "Print one JSON array, with a row for the run" },
  ...MODEL_FLAGS,
  ...SOURCE_FLAGS,
  ...TRAINING_FLAGS,
} as const;

async function settingsOf(flags: Arguments<typeof FLAGS>["flags"]): Promise<Partial<TuneSettings>> {
  const { model, data, steps, seed, backend, out, resume, overwrite } = flags;
  const goesOn = resume && out !== undefined && await holdsRun(out);
  return defined({
    method: flags.method ?? (goesOn ? undefined : "ho-sfl"),
    ...{ model, data, steps, seed, backend, out, resume, overwrite },
    options: pairs("set", flags.set),
    saveEvery: flags["save-every"],
    evaluateEvery: flags["evaluate-every"],
    dataOptions: dataOptions(flags),
    modelOptions: modelOptions(flags),
  });
}

function summary({ run, traffic, faults, identical }: Served): string {
  const clients = (same: boolean): string[] => Object.keys(identical).filter((id) => identical[+id] === same);
  const counted = Object.entries(faults).map(([kind, count]) => `${kind} ${count}`);
  return [
    String(runView([run])),
    `Traffic: ${
      Object.entries(traffic).map(([purpose, bytes]) => `${purpose} ${formatBytes(bytes)}`).join(", ")
    }`,
    `Faults: ${counted.join(", ") || "none"}`,
    ...clients(true).length > 0
      ? [`Clients with the server's weights, bit for bit: ${clients(true).join(", ")}`]
      : [],
    ...clients(false).length > 0 ? [`Clients with other weights: ${clients(false).join(", ")}`] : [],
  ].join("\n");
}

await runCommand({
  name: "serve",
  summary: "Trains by HO-SFL with clients that join through a NATS server. Defaults are in brackets.",
  flags: FLAGS,
}, async ({ flags }) => {
  enterUsersFolder();
  const server = requiredServer(flags), settings = await settingsOf(flags);
  const served = await interruptible(async (signal) => {
    using status = new StatusLine();
    return await serve(settings, {
      server,
      signal,
      name: flags.name,
      waitFor: flags["wait-for"],
      timeoutSeconds: flags.timeout,
      onListening: (count) => tell(`Waiting for ${count} ${count === 1 ? "client" : "clients"}`),
      onWelcome: (client) => tell(`Client ${client} is joining`),
      onFault: tellFault,
      onProgress: (progress) => status.show(() => progressLine([progress])),
    });
  }, termination());
  const { run, ...federation } = served, stopped = run.steps < run.plannedSteps;
  tellReports([run]);
  console.log(flags.json ? JSON.stringify([{ ...run.toJSON(), ...federation }], null, 2) : summary(served));
  if (flags.out) tell(`Saved to ${flags.out}${stopped ? "; add --resume to go on" : ""}`);
  return stopped ? INTERRUPTED : 0;
});
