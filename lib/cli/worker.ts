/** `deno task worker`: runs the jobs of sweeps that are queued on a NATS server. */
import "../cells/device_warning.ts";
import { interruptible } from "../cells/kernel/interrupt.ts";
import { work, type WorkerEvent } from "../cluster/worker.ts";
import { runCommand } from "./command.ts";
import { enterUsersFolder, tell } from "./data_flags.ts";
import { NATS_FLAGS, requiredServer } from "./nats_flags.ts";

const WORDS: Record<WorkerEvent["kind"], string> = {
  ready: "Ready",
  offline: "Waiting for the server",
  online: "Reconnected",
  started: "Started",
  done: "Finished",
  failed: "Failed",
  dropped: "Dropped",
};

await runCommand({
  name: "worker",
  summary: "Runs the jobs of sweeps from a NATS server, one at a time. Ctrl-C hands the job back and exits.",
  flags: {
    ...NATS_FLAGS,
    "allow-model": {
      type: "list",
      value: "M",
      help: "A folder, file or hub id that jobs may name as their model",
    },
    backend: { type: "string", value: "B", help: "cpu, webgpu, cuda or auto" },
    name: { type: "string", value: "NAME", help: "What results call this worker (its host and process)" },
    lease: {
      type: "whole",
      min: 1,
      max: 86_400,
      help: "Seconds until a dead worker's job passes on, for the whole queue (30)",
    },
  },
}, async ({ flags }) => {
  enterUsersFolder();
  const server = requiredServer(flags), terminated = new AbortController();
  // Schedulers and container runtimes end a process with this signal.
  if (Deno.build.os !== "windows") Deno.addSignalListener("SIGTERM", () => terminated.abort());
  await interruptible((signal) =>
    work({
      server,
      name: flags.name,
      allowModels: flags["allow-model"],
      backend: flags.backend,
      leaseSeconds: flags.lease,
      signal,
      onEvent: ({ kind, job, detail }) =>
        tell(`${WORDS[kind]}${job ? ` ${job}` : ""}${detail ? `: ${detail}` : ""}`),
    }), terminated.signal);
});
