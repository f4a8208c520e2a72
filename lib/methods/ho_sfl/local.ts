/**
 * HO-SFL in one process. Every client has its own θ_c and optimiser, and only encoded messages pass between it and
 * the server; the frozen weights alone are shared. Between its turns a client rests in host memory, so a hundred of
 * them take no more of the device than K.
 */
import { TunebookError } from "../../base/errors.ts";
import { yieldToEventLoop } from "../../base/pace.ts";
import type { Example } from "../../data/dataset.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Parameter } from "../../models/parameter.ts";
import { range } from "../../models/rows.ts";
import { DivergedError } from "../core/objective.ts";
import { type Part, part, type Schedule, type TrainingContext } from "../core/parts.ts";
import { State } from "../core/state.ts";
import { Client } from "./client.ts";
import { ledgerOf } from "./ledger.ts";
import type { Delivery, ServerLink } from "./link.ts";
import { HO_SFL_OPTIONS, type HoSflOptions } from "./options.ts";
import { partition } from "./partition.ts";
import { Replica } from "./replica.ts";
import { Server, type ServerOptions, type Sides, sidesFor } from "./server.ts";
import type { Fault } from "./wire.ts";

type Stored = Map<string, { shape: number[]; values: Float32Array }>;

/** A client between its turns. */
export interface Resting {
  weights: Stored;
  moments: Stored;
  version: number;
}

async function store(tensors: Iterable<readonly [string, Tensor]>): Promise<Stored> {
  const stored: Stored = new Map();
  for (const [name, tensor] of tensors) {
    stored.set(name, { shape: tensor.shape, values: await tensor.data<"float32">() });
  }
  return stored;
}

const storeWeights = (weights: readonly Parameter[]): Promise<Stored> =>
  store(weights.map(({ name, tensor }) => [name, tensor] as const));

/** The clients of this process, and the transport to them. They work while the server waits to receive. */
export class LocalClients implements ServerLink {
  /** `receive` gives up as soon as no client has anything to do, so no clock is needed. */
  readonly timeoutMilliseconds: number = Infinity;
  readonly resting: Map<number, Resting> = new Map();
  readonly #awake = new Map<number, Client>();
  readonly #down: Delivery[] = [];
  readonly #up: Delivery[] = [];
  #shares?: Example[][];

  private constructor(
    readonly context: TrainingContext,
    readonly sides: Sides,
    readonly options: ServerOptions,
    readonly initial: Stored,
    readonly onFault?: (fault: Fault) => void,
  ) {}

  /** Call it while the model still has its starting weights. */
  static async start(
    context: TrainingContext,
    sides: Sides,
    options: ServerOptions,
    onFault?: (fault: Fault) => void,
  ): Promise<LocalClients> {
    return new LocalClients(context, sides, options, await storeWeights(sides.client), onFault);
  }

  send(client: number, bytes: Uint8Array): void {
    this.#down.push({ client, bytes });
  }

  async receive(): Promise<Delivery | undefined> {
    while (this.#up.length === 0 && this.#down.length > 0) await this.#deliver();
    return this.#up.shift();
  }

  /** Lets the clients read what is left for them, and frees their tensors. */
  async rest(): Promise<void> {
    try {
      while (this.#down.length > 0) await this.#deliver();
      for (const [id, { parts: { replica: { weights, state, version } } }] of this.#awake) {
        this.resting.set(id, {
          weights: await storeWeights(weights),
          moments: await store(state.tensors),
          version,
        });
        ledgerOf(this.context.state).versions[id] = version;
      }
    } finally {
      this.drop();
    }
  }

  /** Frees the clients' tensors and forgets what they did since they last rested. */
  drop(): void {
    for (const client of this.#awake.values()) {
      const { weights, state } = client.parts.replica;
      client[Symbol.dispose]();
      state[Symbol.dispose]();
      for (const weight of weights) weight.dispose();
    }
    this.#awake.clear();
    this.#down.length = this.#up.length = 0;
  }

  async #deliver(): Promise<void> {
    const { client, bytes } = this.#down.shift()!;
    await (this.#awake.get(client) ?? await this.#wake(client)).handle(bytes);
  }

  async #wake(id: number): Promise<Client> {
    const { context: { optimizer, seed, examples, state }, sides: { split }, options, onFault } = this;
    const { weights, moments, version } = this.resting.get(id) ??
      { weights: this.initial, moments: [], version: 0 };
    this.#shares ??= partition(examples, options, seed);
    const own = [...weights].map(([name, { shape, values }]) =>
      new Parameter(name, tf.tensor(values, shape), "adapter")
    );
    const replica = new Replica(own, new State(), optimizer, options.epsilon, version);
    for (const [name, { shape, values }] of moments) replica.state.set(name, tf.tensor(values, shape));
    const send = (bytes: Uint8Array): void => void this.#up.push({ client: id, bytes });
    const client = new Client({
      id,
      split,
      replica,
      examples: this.#shares[id],
      seed,
      options,
      send,
      onFault,
    });
    this.#awake.set(id, client);
    // A saved run holds no replica: each is a function of the log, up to the round that its client had reached.
    const { log, versions } = ledgerOf(state);
    while (replica.version < (versions[id] ?? 0)) {
      replica.apply(log[replica.version]);
      await yieldToEventLoop();
    }
    return client;
  }
}

/** Here no message can go astray, so a refused one means that the run has gone wrong. */
function stop({ kind, client, detail }: Fault): never {
  if (kind === "non-finite") throw new DivergedError(`work of client ${client}`, NaN);
  throw new TunebookError(`Cannot take the step with client ${client}: ${detail}`);
}

/** A server with all its clients in this process. */
export interface Simulation {
  server: Server;
  clients: LocalClients;
  step(index: number): Promise<number>;
}

/** Starts one. `route` may stand between the two sides, to watch or disturb their messages. */
export async function simulate(
  context: TrainingContext,
  options: ServerOptions,
  route: (link: ServerLink) => ServerLink = (link) => link,
  onFault: (fault: Fault) => void = stop,
): Promise<Simulation> {
  const sides = await sidesFor(context, options),
    clients = await LocalClients.start(context, sides, options, onFault);
  const server = new Server(context, sides, options, route(clients), onFault);
  const step = async (index: number): Promise<number> => {
    for (const client of range(0, options.clients)) server.present.add(client);
    try {
      const loss = await server.step(index);
      await clients.rest();
      return loss;
    } finally {
      clients.drop();
    }
  };
  return { server, clients, step };
}

/** The schedule. One step is one round. */
export const hoSfl: Part<Schedule, HoSflOptions> = part(HO_SFL_OPTIONS, (options) => async (context) => {
  const { server, step } = await simulate(context, options as ServerOptions);
  return { trainable: server.trainable, step };
});
