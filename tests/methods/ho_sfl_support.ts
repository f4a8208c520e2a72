import type { tf } from "../../lib/gpu/tf.ts";
import type { Fault, Message } from "../../lib/methods/ho_sfl/wire.ts";
import { range } from "../../lib/models/rows.ts";
import { editing, openFederation, type Trial, type Watchers } from "../../lib/theory/ho_sfl/federation.ts";
import { TINY_MLP } from "../support/tiny.ts";

export function trial(options = {}, method = "ho-sfl+full"): Trial {
  return {
    ...TINY_MLP,
    method,
    options: { clients: 4, sampled: 2, batchSize: 4, learningRate: 0.01, ...options },
  };
}

export const flat = (parts: Iterable<ArrayLike<number>>) =>
  Float32Array.from([...parts].flatMap((part) => Array.from(part)));
export const valuesIn = (parameters: readonly { tensor: tf.Tensor }[]) =>
  flat(parameters.map(({ tensor }) => tensor.dataSync()));

/** Takes some rounds, and returns the weights of both sides with all that was said and reported. */
export async function rounds(
  count: number,
  settings = trial(),
  edit = (message: Message, _client: number) => [message],
) {
  const sent: (Message & { client: number })[] = [], faults: Fault[] = [];
  const watchers: Watchers = {
    route: editing((message, client) => (sent.push({ ...message, client }), edit(message, client))),
    onFault: (fault) => void faults.push(fault),
  };
  using federation = await openFederation(settings, watchers);
  const { server: { sides, ledger }, clients } = federation, start = valuesIn(sides.client);
  for (const round of range(0, count)) await federation.step(round);
  const replicas = new Map([...clients.resting].map(([id, { weights, version }]) => [id, {
    version,
    values: flat([...weights.values()].map(({ values }) => values)),
  }]));
  return {
    sent,
    faults,
    ledger,
    start,
    replicas,
    client: valuesIn(sides.client),
    server: valuesIn(sides.server),
  };
}
