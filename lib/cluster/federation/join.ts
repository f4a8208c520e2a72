/** HO-SFL's client as a process. It keeps nothing on disk: started again, it replays the server's log. */
import { TunebookError } from "../../base/errors.ts";
import { checked, whole } from "../../base/options.ts";
import type { DataReport } from "../../data/dataset.ts";
import { useBackend } from "../../gpu/backend.ts";
import { PeakMeter } from "../../gpu/memory.ts";
import { Client } from "../../methods/ho_sfl/client.ts";
import type { ServerOptions } from "../../methods/ho_sfl/server.ts";
import { type Fault, Refusal } from "../../methods/ho_sfl/wire.ts";
import { resolveMethod } from "../../methods/resolve.ts";
import { BUILT_IN_CHECKPOINTS, SEEDED_MODELS } from "../../models/files/open.ts";
import { countValues } from "../../models/parameter.ts";
import { parametersIn } from "../../models/site.ts";
import { type Address, Channel, HELLO, type Letter } from "./channel.ts";
import { type ClientData, readOwn } from "./data.ts";
import { loadLower } from "./lower.ts";
import { firstDifference, type Manifest, readManifest, sketchOf } from "./manifest.ts";

/** What a client holds once it has the server's settings. */
export interface Holding {
  examples: number;
  /** All its weights, and those of them that are trained. */
  values: number;
  trainable: number;
  backend: string;
}

/** Who the client is, and what it has. */
export interface Joining extends Address, ClientData {
  /** From 0 up to the run's "clients". No two running clients may share one. */
  id: number;
  /** Its own copy of the server's model, unless that is built in. */
  model?: string;
  backend?: string;
  /** Called for each start of the server, before any activation is sent. */
  onJoined?(holding: Holding, manifest: Manifest, report: DataReport): void;
  /** Called after each message, with the rounds applied so far. */
  onProgress?(rounds: number): void;
  onFault?(fault: Fault): void;
}

/** How a client's part ended. */
export interface Finished extends Holding {
  id: number;
  rounds: number;
  /** The digest of θ_c, and whether it is the server's. */
  digest: string;
  identical: boolean;
  peakBytes: number;
}

/** After this much silence a client says that it is there. */
const IDLE_MILLISECONDS = 1000;

/** The server answers nothing while it evaluates, so a request for its log is repeated seldom. */
const JOINING_MILLISECONDS = 20_000;

/** A client opens no file and no address on the server's word alone. */
function modelOf({ model, builtIn, modelOptions: { tokenizer } }: Manifest, own?: string): string {
  if (tokenizer !== undefined && !BUILT_IN_CHECKPOINTS.includes(tokenizer)) {
    throw new TunebookError(
      "Cannot join: the server names a tokenizer that is not built in; use one that is",
    );
  }
  if (own !== undefined) return own;
  if (builtIn && [...BUILT_IN_CHECKPOINTS, ...SEEDED_MODELS].includes(model)) return model;
  throw new TunebookError(`The server trains ${JSON.stringify(model)}: name your copy of it with --model`);
}

function manifestIn({ topic, bytes }: Letter, round: number, { id, onFault }: Joining): Manifest | undefined {
  try {
    if (bytes instanceof Refusal) throw bytes;
    if (topic !== HELLO) throw new Refusal("late", "a message is for a session that it is not in");
    return readManifest(bytes);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    onFault?.({ kind: error.kind, client: id, round, detail: error.message });
  }
}

async function greet(channel: Channel, joining: Joining): Promise<Manifest> {
  const hello = (): void => channel.send(joining.id, HELLO, new Uint8Array());
  hello();
  while (true) {
    const letter = await channel.receive(IDLE_MILLISECONDS);
    if (!letter) hello();
    const manifest = letter && manifestIn(letter, 0, joining);
    if (manifest) return manifest;
  }
}

/** Follows one start of the server to the end of its run, or returns the manifest of the next start. */
async function follow(channel: Channel, manifest: Manifest, joining: Joining): Promise<Finished | Manifest> {
  const { id, onFault } = joining, { session, seed, task, modelOptions } = manifest;
  const method = resolveMethod(manifest.method, manifest.options),
    options = method.values as unknown as ServerOptions;
  if (!(id < options.clients)) {
    throw new TunebookError(`Cannot join as client ${id}: the run has ${options.clients}, numbered from 0`);
  }
  const model = modelOf(manifest, joining.model), { examples, report } = await readOwn(joining, id, manifest);
  using meter = new PeakMeter();
  using lower = await loadLower(model, task, { ...modelOptions, seed }, method);
  const { split, replica } = lower, differing = firstDifference(await sketchOf(split), manifest.sketch);
  if (differing !== undefined) {
    throw new TunebookError(
      `Cannot join with "${model}": its weight "${differing}" is not the server's; use the same model as the server`,
    );
  }
  const values = countValues(parametersIn(split.clientSites)), { name: backend } = await useBackend();
  const holding = { examples: examples.length, values, trainable: countValues(replica.weights), backend };
  joining.onJoined?.(holding, manifest, report);

  const send = async (bytes: Uint8Array): Promise<void> => {
    channel.send(id, session, bytes);
    await channel.flush();
  };
  using client = new Client({ id, split, replica, examples, seed, options, send, onFault });
  await client.join();
  for (let patience = JOINING_MILLISECONDS; !client.outcome;) {
    const letter = await channel.receive(patience);
    if (!letter) await client.remind();
    else if (letter.topic === session) {
      await client.handle(letter.bytes);
      if (!client.joining) patience = IDLE_MILLISECONDS;
      joining.onProgress?.(replica.version);
    } else {
      // A server that resumes from a checkpoint may be behind this client, which must then start again.
      const next = manifestIn(letter, replica.version, joining);
      if (next && next.session !== session) return next;
    }
  }
  return { id, rounds: replica.version, ...client.outcome, ...holding, peakBytes: meter.peakBytes };
}

/** Takes part in a run until it ends. It waits for the server, also through the server's restarts. */
export async function join(joining: Joining): Promise<Finished> {
  const id = checked("id", whole(0, "", { min: 0, below: 1e9 }), joining.id);
  await useBackend(joining.backend);
  await using channel = await Channel.open(joining, id);
  channel.listen(id);
  let state: Manifest | Finished = await greet(channel, joining);
  while ("session" in state) state = await follow(channel, state, joining);
  return state;
}
