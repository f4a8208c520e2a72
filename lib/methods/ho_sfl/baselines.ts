/**
 * The split baselines of Appendix B.3. Each sampled client trains its own copy of both sides for some steps, and the
 * copies are then averaged, as in SFLv1; so the client's trained weights cross the wire both ways in every round.
 * A step is one batch on each of the K clients, as in HO-SFL, so equal steps are equal processed samples.
 */
import { TunebookError } from "../../base/errors.ts";
import { type Options, real, whole } from "../../base/options.ts";
import { mean } from "../../base/statistics.ts";
import type { Example } from "../../data/dataset.ts";
import { owned, valuesOf } from "../../gpu/memory.ts";
import { AddScaled } from "../../gpu/ops/update.ts";
import { Tape } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { countValues, Parameter } from "../../models/parameter.ts";
import type { LazyTensor } from "../core/lazy_tensor.ts";
import { DivergedError, Objective } from "../core/objective.ts";
import { type Part, part, type Schedule, type Step, type TrainingContext } from "../core/parts.ts";
import { shiftedPass } from "../core/probe.ts";
import { Gradients, recordingPass } from "../core/recording.ts";
import { ledgerOf, tally } from "./ledger.ts";
import { FEDERATION, type FederationOptions, sampledOf } from "./options.ts";
import { batchOf, meanWeights, partition, samplingOrder } from "./partition.ts";
import { along } from "./replica.ts";
import { type Sides, sidesFor } from "./server.ts";
import type { ClientBatch } from "./split.ts";
import { feedBack, Lifted } from "./upper.ts";
import { decode, encode, type Message, Refusal } from "./wire.ts";

/** The settings of SFL and SplitLoRA. */
export interface SflOptions extends FederationOptions {
  localSteps: number;
}

const OPTIONS: Options<SflOptions> = {
  ...FEDERATION,
  localSteps: whole(
    16,
    "The steps between averages of the clients' copies; the paper takes one local epoch",
    {
      min: 1,
    },
  ),
};

/** Encodes a message, counts its bytes, and returns what the other side decodes. */
type Wire = <M extends Message>(direction: "up" | "down", message: M) => M;

/** The gradient of one copy on one batch. */
interface Measured extends Partial<Disposable> {
  loss: number;
  gradient(parameter: Parameter): LazyTensor | undefined;
}

type Turn = (sides: Sides, batch: ClientBatch, step: Step, wire: Wire) => Promise<Measured>;

function activationOf({ labels }: ClientBatch, values: Float32Array, round: number): Message<"activation"> {
  return { kind: "activation", round, attempt: 0, examples: 1, ...labels, values };
}

/** SFL's client: it keeps its activations while `exchange` fetches λ, and then backpropagates into `gradients`. */
export async function backpropagateClient(
  batch: ClientBatch,
  trainable: readonly Parameter[],
  gradients: Gradients,
  exchange: (z: Float32Array) => Promise<Float32Array>,
  dropoutSeed?: number,
): Promise<void> {
  using tape = new Tape();
  const pass = recordingPass(tape, new Set(trainable), gradients.add.bind(gradients), { dropoutSeed });
  const z = tape.record(() => batch.forward(pass));
  using _ = owned(z);
  const multiplier = await exchange(await z.data<"float32">());
  tf.tidy(() => tape.backward(z, tf.tensor(multiplier, z.shape)));
}

const firstOrder: Turn = async ({ split, client, server }, batch, step, wire) => {
  const gradients = new Gradients(), round = step.index;
  let loss = NaN;
  const exchange = async (z: Float32Array): Promise<Float32Array> => {
    const feedback = await feedBack(split, wire("up", activationOf(batch, z, round)), {
      ...step,
      trainable: server,
    });
    for (const [parameter, gradient] of feedback.gradients) gradients.set(parameter, gradient);
    loss = feedback.loss;
    return wire("down", { kind: "multiplier", round, attempt: 0, stamp: 0, values: feedback.multiplier })
      .values;
  };
  await backpropagateClient(batch, client, gradients, exchange, step.seed);
  step.objective.counts.forwardPasses++;
  step.objective.counts.backwardPasses++;
  return { loss, gradient: (p) => gradients.get(p), [Symbol.dispose]: () => gradients[Symbol.dispose]() };
};

/** A central difference along one direction over both sides, so two activations go up and one number comes down. */
function zerothOrder(epsilon: number): Turn {
  return async ({ split, client, server }, batch, step, wire) => {
    const u = along([step.seed], [1]), losses = [];
    for (const distance of [epsilon, -epsilon]) {
      const z = await valuesOf(() => batch.forward(shiftedPass(client, u, distance)));
      using lifted = new Lifted(split, wire("up", activationOf(batch, z, step.index)));
      const objective = new Objective(lifted, lifted.prepare(), step.objective.counts);
      losses.push(await objective.loss(shiftedPass(server, u, distance)));
    }
    const { value } = wire("down", { kind: "slope", value: (losses[0] - losses[1]) / (2 * epsilon) });
    return { loss: mean(losses), gradient: along([step.seed], [value]) };
  };
}

/** The K copies live in the run's state, and the model holds their mean, which is what gets evaluated. */
class Copies {
  readonly trainable: Parameter[];
  #shares?: Example[][];

  constructor(
    readonly context: TrainingContext,
    readonly sides: Sides,
    readonly options: SflOptions & { batchSize: number },
    readonly turn: Turn,
  ) {
    this.trainable = [...sides.client, ...sides.server];
  }

  async step(index: number): Promise<number> {
    const { context: { examples, seed, state, stepFor }, options, sides } = this, { localSteps } = options;
    const shares = this.#shares ??= partition(examples, options, seed), local = index % localSteps;
    const sampled = samplingOrder(options.clients, seed, Math.floor(index / localSteps)).slice(
      0,
      sampledOf(options),
    );
    const step = stepFor(index, this.trainable, "server", examples.slice(0, 1));
    using stack = new DisposableStack();
    const measured: Measured[] = [];
    for (const client of sampled) {
      if (local === 0) await this.#begin(client);
      const batch = sides.split.prepare(batchOf(shares[client], options.batchSize, seed, client, index));
      using _ = this.#wear(client);
      const own = await this.turn(sides, batch, { ...step, seed: step.seed + client }, this.#wire);
      measured.push(stack.adopt(own, () => own[Symbol.dispose]?.()));
    }
    sampled.forEach((client, m) => this.#update(client, measured[m], { ...step, index: local }));
    const last = local === localSteps - 1;
    for (const client of last ? sampled : []) await this.#transfer("up", client);
    this.#average(sampled, meanWeights(sampled.map((client) => shares[client].length), options.weighting));
    // Clients keep nothing between rounds, so each round's optimisers start afresh.
    if (last) state[Symbol.dispose]();
    return mean(measured.map(({ loss }) => loss));
  }

  readonly #wire: Wire = (direction, message) => {
    const bytes = encode(message);
    tally(ledgerOf(this.context.state)[direction], message.kind, bytes.length);
    try {
      return decode(bytes) as typeof message;
    } catch (error) {
      throw error instanceof Refusal ? new DivergedError(`${message.kind} message`, NaN) : error;
    }
  };

  #key(client: number, { name }: Parameter): string {
    return `client ${client}/${name}`;
  }

  #copy(client: number, parameter: Parameter): Tensor {
    return this.context.state.tensors.get(this.#key(client, parameter))!;
  }

  async #begin(client: number): Promise<void> {
    for (const p of this.trainable) this.context.state.set(this.#key(client, p), p.tensor.clone());
    await this.#transfer("down", client);
  }

  /** Passes a copy's θ_c over the wire. */
  async #transfer(direction: "up" | "down", client: number): Promise<void> {
    const values = new Float32Array(countValues(this.sides.client));
    let at = 0;
    for (const p of this.sides.client) {
      values.set(await this.#copy(client, p).data(), at);
      at += p.size;
    }
    const received = this.#wire(direction, { kind: "weights", values }).values;
    at = 0;
    for (const p of this.sides.client) {
      this.context.state.set(this.#key(client, p), tf.tensor(received.slice(at, at += p.size), p.shape));
    }
  }

  /** Puts a copy's weights in the model for a while. */
  #wear(client: number): Disposable {
    const before = this.trainable.map(({ tensor }) => tensor.clone());
    for (const p of this.trainable) p.assign(this.#copy(client, p).clone());
    return { [Symbol.dispose]: () => this.trainable.forEach((p, i) => p.assign(before[i])) };
  }

  #update(client: number, { gradient }: Measured, step: Step): void {
    const { optimizer, state } = this.context;
    for (const parameter of this.trainable) {
      const copy = new Parameter(this.#key(client, parameter), this.#copy(client, parameter), parameter.role);
      tf.tidy(() => {
        const lazy = gradient(parameter);
        if (lazy) optimizer.update(copy, lazy, step);
      });
      state.set(copy.name, copy.tensor);
    }
  }

  #average(clients: number[], weights: number[]): void {
    for (const p of this.trainable) {
      const add = (base: Tensor, client: number, m: number): Tensor =>
        AddScaled({ base, x: this.#copy(client, p) }, { keep: 1, scale: weights[m], overwrite: true });
      p.assign(tf.tidy(() => clients.reduce(add, tf.fill(p.shape, 0))));
    }
  }
}

function averaging(options: SflOptions, turn: Turn): Schedule {
  return async (context) => {
    const sides = await sidesFor(context, { cut: options.cut, frozen: "none" });
    return new Copies(context, sides, options as SflOptions & { batchSize: number }, turn);
  };
}

/** SFL: both sides backpropagate. With LoRA it is SplitLoRA. */
export const sfl: Part<Schedule, SflOptions> = part(OPTIONS, (options) => averaging(options, firstOrder));

/** ZO-SFL: neither side backpropagates. */
export const zoSfl: Part<Schedule, SflOptions & { epsilon: number }> = part(
  { ...OPTIONS, epsilon: real(1e-3, "The size μ of a probe", { above: 0 }) },
  (options) => {
    if ("objective" in options && options.objective !== "loss") {
      throw new TunebookError(
        `Cannot use zo-sfl on a metric, as its server sees only losses: leave "objective" out`,
      );
    }
    return averaging(options, zerothOrder(options.epsilon));
  },
);
