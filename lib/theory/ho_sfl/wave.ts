/**
 * An instance whose constants are known. The client computes z = sin(θ_c + x), and the loss is ⟨w, z⟩ + ½‖θ_s − y·e‖²
 * for unit vectors w and e of equal entries, so Γ = β = 1. An example's y, and every entry of its x, is
 * ±spread by its client's half of the federation, plus ±noise: each client has one example of each sign.
 */
import type { Dataset, Example } from "../../data/dataset.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { plainLabels } from "../../methods/ho_sfl/labels.ts";
import { partition } from "../../methods/ho_sfl/partition.ts";
import type { Split, Splittable } from "../../methods/ho_sfl/split.ts";
import { type Batch, Model, type Output } from "../../models/model.ts";
import { Parameter } from "../../models/parameter.ts";
import { range } from "../../models/rows.ts";
import { type Pass, Site } from "../../models/site.ts";
import type { Trial } from "./federation.ts";

/** The client's function. Half of x·|x| has a bounded second derivative that jumps at 0; ReLU has none. */
const SHAPES = {
  sine: (x: Tensor): Tensor => tf.sin(x),
  kinked: (x: Tensor): Tensor => tf.mul(tf.mul(x, tf.abs(x)), 0.5),
  relu: (x: Tensor): Tensor => tf.relu(x),
};

/** An instance, and the point at which it starts. */
export interface Wave {
  /** d_c and d_s. */
  dimensions: number;
  serverDimensions: number;
  /** Every entry of θ_c, and the length of θ_s, which lies along e. */
  angle: number;
  distance: number;
  spread: number;
  noise: number;
  shape: keyof typeof SHAPES;
}

/** The usual one. */
export const WAVE: Wave = {
  dimensions: 4,
  serverDimensions: 1,
  angle: Math.PI / 4,
  distance: 0,
  spread: 0.7,
  noise: 0.3,
  shape: "sine",
};

/** M and K. */
export const CLIENTS = 6, SAMPLED = 3;

class Side extends Site<void> {
  constructor(readonly theta: Parameter) {
    super("block", theta.name, [theta]);
  }

  protected compute(pass: Pass): Tensor {
    return pass.read(this.theta);
  }
}

class WaveModel extends Model implements Splittable {
  constructor(readonly wave: Wave) {
    const { dimensions, serverDimensions, angle, distance } = wave;
    const side = (name: string, size: number, value: number): Side =>
      new Side(new Parameter(name, tf.fill([1, size], value), "backbone"));
    super("wave", "wave", [
      side("client", dimensions, angle),
      side("server", serverDimensions, distance / Math.sqrt(serverDimensions)),
    ]);
  }

  prepare(examples: readonly Example[]): Batch {
    return { examples };
  }

  forward(pass: Pass, { examples }: Batch): Output {
    const split = this.splitAt(), { forward, labels } = split.prepare(examples);
    return split.score(pass, forward(pass), labels);
  }

  splitAt(): Split {
    const [client, server] = this.roots as Side[], { dimensions, serverDimensions, shape } = this.wave;
    const column = (values: Float32Array): Tensor => tf.tensor(values, [values.length, 1]);
    return {
      cut: 1,
      width: dimensions,
      clientSites: [client],
      serverSites: [server],
      prepare(examples): ReturnType<Split["prepare"]> {
        const labels = plainLabels(examples);
        return {
          labels,
          forward: (pass) => SHAPES[shape](tf.add(pass.read(client.theta), column(labels.labels))),
        };
      },
      score(pass, z, { labels }): Output {
        const miss = tf.sub(
          pass.read(server.theta),
          column(labels.map((y) => y / Math.sqrt(serverDimensions))),
        );
        return {
          losses: tf.add(tf.mul(tf.sum(z, 1), dimensions ** -0.5), tf.mul(tf.sum(tf.square(miss), 1), 0.5)),
        };
      },
    };
  }
}

/** Training on an instance, by SGD with one example at a time. By default the rate is 0, so that θ stays. */
export function waveTrial(
  wave: Wave,
  seed: number,
  given: Record<string, unknown>,
  method = "ho-sfl",
): Trial {
  const options = { clients: CLIENTS, sampled: SAMPLED, batchSize: 1, learningRate: 0, ...given };
  const train = range(0, 2 * options.clients).map((): Example => ({}));
  partition(train, { ...options, partition: "iid", concentration: 1 }, seed).forEach((share, client) =>
    share.forEach((example, i) =>
      example.label = (client < options.clients / 2 ? wave.spread : -wave.spread) +
        (i ? wave.noise : -wave.noise)
    )
  );
  const report = { rows: train.length, dropped: {}, notes: [] };
  const data: Dataset = { name: "wave", task: "regression", labels: [], train, test: [], report };
  return {
    method: `${method}+full+sgd`,
    model: { name: "wave", load: () => new WaveModel(wave) },
    data,
    seed,
    options,
  };
}

/** ∇_c L for the sine, at θ_c. */
export function clientGradient({ spread, noise }: Wave, theta: ArrayLike<number>): Float64Array {
  return Float64Array.from(
    theta,
    (t) => Math.cos(t) * Math.cos(spread) * Math.cos(noise) / Math.sqrt(theta.length),
  );
}

/** σ² + κ² of the whole gradient, at any θ. */
export function varianceBound({ spread, noise }: Wave): number {
  return Math.sin(noise) ** 2 + (Math.sin(spread) * Math.cos(noise)) ** 2 + noise ** 2 + spread ** 2;
}

/** Δ = L(θ⁰) − L*. */
export function gapOf({ dimensions, angle, distance, spread, noise }: Wave): number {
  return Math.sqrt(dimensions) * (Math.sin(angle) + 1) * Math.cos(spread) * Math.cos(noise) +
    distance ** 2 / 2;
}
