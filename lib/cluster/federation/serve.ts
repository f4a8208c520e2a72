/** HO-SFL's server as a process: the usual training loop, whose steps are rounds with clients on NATS. */
import { basename } from "node:path";
import { TunebookError } from "../../base/errors.ts";
import { checked, real, whole } from "../../base/options.ts";
import { fingerprint } from "../../data/load.ts";
import { useBackend } from "../../gpu/backend.ts";
import type { Schedule } from "../../methods/core/parts.ts";
import { type Ledger, type Traffic, trafficIn } from "../../methods/ho_sfl/ledger.ts";
import type { ServerLink } from "../../methods/ho_sfl/link.ts";
import { digestOf } from "../../methods/ho_sfl/replica.ts";
import { Server, type ServerOptions, type Sides, sidesFor } from "../../methods/ho_sfl/server.ts";
import { type Fault, Refusal } from "../../methods/ho_sfl/wire.ts";
import { describeMethod } from "../../methods/resolve.ts";
import { checkBuiltIn } from "../../train/definitions.ts";
import { BUILT_IN_CHECKPOINTS, SEEDED_MODELS } from "../../models/files/open.ts";
import { prepareJob, type TuneSettings } from "../../train/job.ts";
import type { Run } from "../../train/run.ts";
import type { RunConfig } from "../../train/settings.ts";
import { type Observer, trainJob } from "../../train/train.ts";
import { type Address, Channel, HELLO } from "./channel.ts";
import { readHeldOut } from "./data.ts";
import { type Manifest, PROTOCOL, sketchOf } from "./manifest.ts";

/** Where to serve, and how long to wait. */
export interface Serving extends Address, Pick<Observer, "onProgress"> {
  /** How long a round waits when none of its clients makes progress. By default 30. */
  timeoutSeconds?: number;
  /** The clients that must be there before the first round. By default all. */
  waitFor?: number;
  /** Called once the server takes messages. */
  onListening?(waitFor: number): void;
  /** Called when a client has been given the run's settings. */
  onWelcome?(client: number): void;
  onFault?(fault: Fault): void;
}

/** How a run ended. */
export interface Served {
  run: Run;
  traffic: Traffic;
  faults: Ledger["faults"];
  /** The digest of θ_c. */
  digest: string;
  /** For each client that was there at the end, whether its θ_c is the server's. Empty if the run was stopped. */
  identical: Record<number, boolean>;
}

/** How long another server of the same name has to say that it is there. */
const RIVAL_MILLISECONDS = 3000;

/** Two servers of one name would draw the same clients back and forth. */
async function claimName({ connection, prefix }: Channel): Promise<void> {
  const subject = `${prefix}.server`;
  if (await connection.request(subject, "", { timeout: RIVAL_MILLISECONDS }).catch(() => undefined)) {
    throw new TunebookError(
      `The federation "${prefix.split(".").at(-1)}" has a server: stop it, or use another --name`,
    );
  }
  connection.subscribe(subject, { callback: (error, message) => void (error || message.respond()) });
}

function checkServable({ method, model, modelOptions: { tokenizer } }: RunConfig): void {
  checkBuiltIn(method, "clients", "train it in one process, with tune");
  if (describeMethod(method).combination.schedule !== "ho-sfl") {
    throw new TunebookError(
      `Cannot serve ${method}: only ho-sfl runs across processes; run the others with tune`,
    );
  }
  if (typeof model !== "string" || tokenizer !== undefined && !BUILT_IN_CHECKPOINTS.includes(tokenizer)) {
    throw new TunebookError(
      "Cannot serve a model that clients cannot open: save it as a folder, and name that",
    );
  }
}

async function manifestOf(config: RunConfig, { split }: Sides, backend: string): Promise<Manifest> {
  const { train: _train, test: _test, report: _report, columns: _columns, ...task } = config.data;
  const model = config.model as string;
  return {
    protocol: PROTOCOL,
    session: crypto.randomUUID().replaceAll("-", "").slice(-16),
    method: config.method,
    options: { ...config.options, cut: split.cut },
    seed: config.seed,
    model: basename(model),
    builtIn: [...BUILT_IN_CHECKPOINTS, ...SEEDED_MODELS].includes(model),
    modelOptions: config.modelOptions,
    task,
    data: fingerprint(config.data),
    backend,
    sketch: await sketchOf(split),
  };
}

/** Listens, and answers at once a client that is new or that still follows an earlier start of the server. */
function linkOver(channel: Channel, manifest: Manifest, seconds: number, { onWelcome }: Serving): ServerLink {
  const { session } = manifest, welcome = new TextEncoder().encode(JSON.stringify(manifest));
  channel.intercept = ({ client, topic }) => {
    if (topic === session || client < 0) return false;
    channel.send(client, HELLO, welcome);
    if (topic === HELLO) onWelcome?.(client);
    return topic === HELLO;
  };
  channel.listen("*");
  return {
    timeoutMilliseconds: 1000 * seconds,
    send: (client, bytes) => channel.send(client, session, bytes),
    async receive(milliseconds): ReturnType<ServerLink["receive"]> {
      const letter = await channel.receive(milliseconds);
      if (!letter || letter.topic === session) return letter;
      return {
        client: letter.client,
        bytes: new Refusal("late", "its message is for an earlier start of the server"),
      };
    },
  };
}

/** Trains with the clients that join. Stopped, it returns the run so far and leaves them waiting for it to resume. */
export async function serve(settings: Partial<TuneSettings>, serving: Serving): Promise<Served> {
  const { signal, onProgress, onFault } = serving;
  const seconds = checked("timeout", real(0, "", { above: 0 }), serving.timeoutSeconds ?? 30);
  const job = await prepareJob(settings, readHeldOut), { config } = job;
  checkServable(config);
  const options = config.options as unknown as ServerOptions;
  const waitFor = checked(
    "wait-for",
    whole(0, "", { min: 1, max: options.clients }),
    serving.waitFor ?? options.clients,
  );
  await using channel = await Channel.open(serving);
  await claimName(channel);

  let server!: Server, gathered: Promise<void> | undefined;
  const gather = (): Promise<void> => gathered ??= server.gather(waitFor);
  const schedule: Schedule = async (context) => {
    const sides = await sidesFor(context, options),
      manifest = await manifestOf(config, sides, (await useBackend()).name);
    server = new Server(context, sides, options, linkOver(channel, manifest, seconds, serving), onFault);
    serving.onListening?.(waitFor);
    return { trainable: server.trainable, step: (index) => gather().then(() => server.step(index)) };
  };
  const run = await trainJob(job, settings.backend, { signal, schedule, onProgress });

  // The run is saved by now, so nothing that a client does can lose it.
  const digest = await digestOf(server.sides.client, ({ name }) => run.snapshot.trained.get(name)!.values);
  let identical = {};
  try {
    signal?.throwIfAborted();
    await gather();
    identical = Object.fromEntries(await server.finish(digest));
  } catch (error) {
    if (!signal?.aborted || error !== signal.reason) throw error;
  }
  const { ledger } = server;
  return { run, traffic: trafficIn(ledger), faults: ledger.faults, digest, identical };
}
