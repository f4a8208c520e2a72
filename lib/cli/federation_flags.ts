/** What `serve` and `client` share. */
import type { Fault } from "../methods/ho_sfl/wire.ts";
import { tell } from "./data_flags.ts";
import { NATS_FLAGS } from "./nats_flags.ts";

export const FEDERATION_FLAGS = {
  ...NATS_FLAGS,
  name: {
    type: "string",
    value: "NAME",
    help: "The federation, where one NATS server carries several (main)",
  },
  backend: { type: "string", value: "B", help: "cpu, webgpu, cuda or auto" },
} as const;

/** Aborts on SIGTERM, with which schedulers and container runtimes end a process. */
export function termination(): AbortSignal {
  const terminated = new AbortController();
  if (Deno.build.os !== "windows") Deno.addSignalListener("SIGTERM", () => terminated.abort());
  return terminated.signal;
}

/** Reports a refused or missing message. */
export function tellFault({ kind, client, round, detail }: Fault): void {
  tell(`Round ${round + 1}, ${client < 0 ? "an unknown sender" : `client ${client}`}, ${kind}: ${detail}`);
}
