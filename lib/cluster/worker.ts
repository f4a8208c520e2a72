/** A worker for sweeps: it takes one job at a time from a server's queue until it is stopped. */
import type { JsMsg } from "@nats-io/jetstream";
import { hostname } from "node:os";
import { checked, real } from "../base/options.ts";
import { useBackend } from "../gpu/backend.ts";
import type { Server } from "./connection.ts";
import { attempt, type Workbench, type WorkerEvent } from "./sweep/attempt.ts";
import { LeaseKeeper } from "./sweep/lease.ts";
import { Link, QUEUE, WORKERS } from "./sweep/link.ts";

export type { WorkerEvent };

export interface WorkerSettings {
  server: Server;
  /** What results call this worker. By default its host and process. */
  name?: string;
  /** The folders, files and hub ids that jobs may name as their model, beside the built-in ones. */
  allowModels?: readonly string[];
  backend?: string;
  /** How long a dead worker's job waits for another. It is the whole queue's setting, at first 30. */
  leaseSeconds?: number;
  /** Aborting hands the job in progress back, and ends the worker. */
  signal?: AbortSignal;
  onEvent?(event: WorkerEvent): void;
}

/** Waits a while for one job. None is fetched ahead, since it would wait here while other workers are idle. */
function nextJob(link: Link, signal: AbortSignal): Promise<JsMsg | undefined> {
  return link.persist(signal, async (abandoned) => {
    const consumer = await link.client.consumers.get(QUEUE, WORKERS);
    abandoned.throwIfAborted();
    const batch = await consumer.fetch({ max_messages: 1, expires: 10_000 });
    abandoned.addEventListener("abort", () => batch.stop());
    for await (const message of batch) return message;
  });
}

/** Works until `signal` aborts. It waits out a server that is away. */
export async function work(settings: WorkerSettings): Promise<void> {
  const { server, leaseSeconds, signal = new AbortController().signal, onEvent: tell = (): void => {} } =
    settings;
  if (leaseSeconds !== undefined) {
    checked("leaseSeconds", real(30, "", { min: 1, max: 86_400 }), leaseSeconds);
  }
  const name = settings.name ?? `${hostname()}:${Deno.pid}`;
  await using link = await Link.open(server, `tunebook worker ${name}`, leaseSeconds);
  link.onChange = (): void => tell({ kind: link.offline ? "offline" : "online", detail: link.name });
  const device = await useBackend(settings.backend);
  try {
    using leases = await LeaseKeeper.start(server);
    const bench: Workbench = { link, leases, name, allowedModels: settings.allowModels ?? [], signal, tell };
    tell({ kind: "ready", detail: `${name} takes jobs from ${link.name}, on the ${device.name} backend` });
    while (!signal.aborted) {
      const message = await nextJob(link, signal);
      if (message) await attempt(bench, message);
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}
