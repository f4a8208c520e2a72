/** `deno task client`: one client of HO-SFL, with its own data and the first layers of the model. */
import { TunebookError } from "../base/errors.ts";
import "../cells/device_warning.ts";
import { INTERRUPTED, interruptible } from "../cells/kernel/interrupt.ts";
import { StatusLine } from "../cells/status.ts";
import { join, type Joining } from "../cluster/federation/join.ts";
import { reportLines } from "../train/report.ts";
import { runCommand } from "./command.ts";
import { dataOptions, enterUsersFolder, SOURCE_FLAGS, tell, TRAINING_FLAGS } from "./data_flags.ts";
import { FEDERATION_FLAGS, tellFault, termination } from "./federation_flags.ts";
import { requiredServer } from "./nats_flags.ts";

/** The task, its classes and its wording are the server's to say. */
const { label, completion, test, holdout, "split-seed": splitSeed } = TRAINING_FLAGS;

const FLAGS = {
  ...FEDERATION_FLAGS,
  id: { type: "whole", help: "This client's number, from 0" },
  data: { type: "string", value: "NAME|FILE", help: "The rows that it trains on, or a built-in set" },
  shard: { type: "boolean", help: "--data is the server's own: keep only this client's share of it" },
  model: { type: "string", value: "M", help: "Its copy of the server's model, unless that is built in" },
  json: { type: "boolean", help: "Print one JSON array, with a row for this client" },
  ...SOURCE_FLAGS,
  ...{ label, completion, test, holdout, "split-seed": splitSeed },
} as const;

const onJoined: Joining["onJoined"] = (
  { examples, values, trainable, backend: own },
  { method, model, backend },
  report,
) => {
  for (const line of reportLines({ ...report, truncated: 0 })) tell(line);
  const [all, trained] = [values, trainable].map((count) => count.toLocaleString("en"));
  tell(
    `Joined ${method} on ${model} with ${examples} examples and ${all} weights, of which ${trained} are trained`,
  );
  tell(
    "The server gets the labels, and activations from which it can recover the inputs: see docs/federation.md",
  );
  if (backend !== own) {
    tell(`Warning: the server's backend is ${backend}; on another, the weights may agree only to rounding`);
  }
};

await runCommand({
  name: "client",
  summary:
    "Joins a run of `deno task serve`, and takes part until it ends. It may be stopped and started again.",
  flags: FLAGS,
}, async ({ flags }) => {
  enterUsersFolder();
  const server = requiredServer(flags), { id, data, shard, model, name, backend } = flags;
  if (id === undefined) throw new TunebookError("This client has no number: add one, such as --id 0");
  if (data === undefined) throw new TunebookError("This client has no data: add --data FILE");
  const options = dataOptions(flags);
  const finished = await interruptible(async (signal) => {
    using status = new StatusLine();
    tell("Waiting for the server");
    return await join({
      ...{ server, name, id, data, shard, model, backend, signal, onJoined },
      dataOptions: options,
      onProgress: (rounds) => status.show(() => `${rounds} rounds applied`),
      onFault: tellFault,
    }).catch((error) => signal.aborted && error === signal.reason ? undefined : Promise.reject(error));
  }, termination());
  if (!finished) return INTERRUPTED;
  const { rounds, identical, digest } = finished;
  const verdict = identical ? "are the server's, bit for bit" : "differ from the server's";
  console.log(
    flags.json
      ? JSON.stringify([finished], null, 2)
      : `After ${rounds} rounds this client's weights ${verdict} (digest ${digest.slice(0, 16)})`,
  );
  return identical ? 0 : 1;
});
