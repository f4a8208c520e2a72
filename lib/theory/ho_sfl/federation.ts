/** The server and clients that train, opened so that a claim can take rounds and watch them. */
import type { Dataset } from "../../data/dataset.ts";
import type { Optimizer } from "../../methods/core/parts.ts";
import type { ServerLink } from "../../methods/ho_sfl/link.ts";
import { simulate, type Simulation } from "../../methods/ho_sfl/local.ts";
import type { ServerOptions } from "../../methods/ho_sfl/server.ts";
import { decode, encode, type Fault, type Message } from "../../methods/ho_sfl/wire.ts";
import { openSession, type Session } from "../../train/session.ts";
import { configureRun, type RunSettings } from "../../train/settings.ts";

/** A run on data that is already split. */
export type Trial = RunSettings & { data: Dataset };

/** Where a claim steps in. */
export interface Watchers {
  route?(link: ServerLink): ServerLink;
  onFault?(fault: Fault): void;
  /** Sees each gradient before the optimiser does. */
  onUpdate?: Optimizer["update"];
}

/** Starts any method, on the very examples that are given. */
export async function openTrial(trial: Trial): Promise<Session> {
  return await openSession(await configureRun(trial, () => Promise.resolve(trial.data)));
}

/** Starts HO-SFL. */
export async function openFederation(trial: Trial, watchers: Watchers = {}): Promise<Session & Simulation> {
  const plan = await configureRun(trial, () => Promise.resolve(trial.data)),
    { route, onFault, onUpdate } = watchers;
  let simulation!: Simulation;
  const session = await openSession(plan, async (context) => {
    const update: Optimizer["update"] = (...call) => {
      onUpdate?.(...call);
      context.optimizer.update(...call);
    };
    const watched = { ...context, optimizer: { ...context.optimizer, update } };
    simulation = await simulate(watched, plan.options as unknown as ServerOptions, route, onFault);
    return { trainable: simulation.server.trainable, step: simulation.step };
  });
  return { ...session, ...simulation };
}

/** A route on which `edit` turns each message, going either way, into those that arrive in its place. */
export function editing(
  edit: (message: Message, client: number) => Message[],
): NonNullable<Watchers["route"]> {
  return (link) => {
    const edited = (bytes: Uint8Array, client: number): Uint8Array[] =>
      edit(decode(bytes), client).map(encode);
    const queue: { client: number; bytes: Uint8Array }[] = [];
    return {
      timeoutMilliseconds: link.timeoutMilliseconds,
      send: (client, bytes) => edited(bytes, client).forEach((bytes) => link.send(client, bytes)),
      async receive(milliseconds): ReturnType<ServerLink["receive"]> {
        while (queue.length === 0) {
          const next = await link.receive(milliseconds);
          if (!next) return undefined;
          queue.push(...edited(next.bytes as Uint8Array, next.client).map((bytes) => ({ ...next, bytes })));
        }
        return queue.shift();
      },
    };
  };
}
