/** A model cut in two: f_c on the client and f_s on the server (§3.1). */
import { TunebookError } from "../../base/errors.ts";
import type { Example } from "../../data/dataset.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Block } from "../../models/blocks.ts";
import type { Linear } from "../../models/layers.ts";
import { Mlp } from "../../models/mlp.ts";
import type { Model, Output } from "../../models/model.ts";
import { NetworkModel, type TokenBatch } from "../../models/network_model.ts";
import type { Parameter } from "../../models/parameter.ts";
import { rowPerExample } from "../../models/rows.ts";
import { parametersIn, type Pass, runBlocks, type Site } from "../../models/site.ts";
import { demand, networkBatch, networkLabels, plainLabels } from "./labels.ts";
import { cutOf } from "./options.ts";
import type { Labels } from "./wire.ts";

/** A batch on the client. */
export interface ClientBatch {
  readonly labels: Labels;
  /** z = f_c(x), as [rows, width]. Call it inside `tf.tidy` or on a tape. */
  forward(pass: Pass): Tensor;
}

/** The two sides of a model. */
export interface Split {
  /** The blocks on the client. */
  readonly cut: number;
  readonly width: number;
  readonly clientSites: readonly Site[];
  readonly serverSites: readonly Site[];
  prepare(examples: readonly Example[]): ClientBatch;
  /** f_s and the loss. It throws if the labels do not fit. */
  score(pass: Pass, z: Tensor, labels: Labels): Output;
}

/** A model that knows how it is cut. */
export interface Splittable {
  splitAt(cut: number): Split;
}

/** Cuts a network whose blocks from `first` on are in use. `enter` gives the input of that block. */
export function splitNetwork<B extends TokenBatch>(
  model: Model<B>,
  whole: NetworkModel,
  given: number,
  enter: (pass: Pass, batch: B) => Tensor,
  first = 0,
): Split {
  const { maxTokens } = whole.network, blocks = whole.network.blocks.slice(first);
  const cut = cutOf(model.name, blocks.length, given), serverSites = [...blocks.slice(cut), whole.head];
  return {
    cut,
    width: (blocks[0] as Block).layers.query.inputs,
    clientSites: model.roots.slice(0, -serverSites.length),
    serverSites,
    prepare(examples: readonly Example[]): ClientBatch {
      const batch = model.prepare(examples, { lossOnly: true });
      return {
        labels: networkLabels(batch),
        forward: (pass) => runBlocks(pass, blocks.slice(0, cut), enter(pass, batch), batch.tokens.rows),
      };
    },
    score(pass: Pass, z: Tensor, labels: Labels): Output {
      const batch = networkBatch(labels, z.shape[0], maxTokens);
      return whole.score(pass, runBlocks(pass, blocks.slice(cut), z, batch.tokens.rows), batch);
    },
  };
}

/** Each hidden layer, with its tanh, counts as a block. */
function splitMlp(model: Mlp, given: number): Split {
  const layers = model.roots as Linear[];
  if (layers.length < 2) {
    throw new TunebookError(
      `Cannot split "${model.name}": give it a hidden layer with the model option "hidden"`,
    );
  }
  const cut = cutOf(model.name, layers.length - 1, given);
  const through = (pass: Pass, some: Linear[], input: Tensor): Tensor =>
    some.reduce((x, layer) => {
      const y = pass.run(layer, x, rowPerExample(x.shape[0]));
      return layer === layers.at(-1) ? y : tf.tanh(y);
    }, input);
  return {
    cut,
    width: layers[cut].inputs,
    clientSites: layers.slice(0, cut),
    serverSites: layers.slice(cut),
    prepare(examples: readonly Example[]): ClientBatch {
      model.prepare(examples);
      const { inputs } = layers[0], flat = new Float32Array(examples.length * inputs);
      examples.forEach(({ values }, i) => flat.set(values!, i * inputs));
      return {
        labels: plainLabels(examples),
        forward: (pass) => through(pass, layers.slice(0, cut), tf.tensor(flat, [examples.length, inputs])),
      };
    },
    score(pass: Pass, z: Tensor, { labels }: Labels): Output {
      demand(labels.length === z.shape[0], `there are ${labels.length} labels for ${z.shape[0]} rows`);
      const logits = through(pass, layers.slice(cut), z);
      return model.targets.score(logits, Array.from(labels, (label) => ({ label })));
    },
  };
}

/** Cuts a model after `cut` blocks, or after a quarter of them if that is 0. */
export function splitModel(model: Model, cut: number): Split {
  if ("splitAt" in model) return (model as Model & Splittable).splitAt(cut);
  if (model instanceof Mlp) return splitMlp(model, cut);
  if (model instanceof NetworkModel) {
    const { stem } = model.network;
    return splitNetwork(
      model,
      model,
      cut,
      (pass, { tokens }: TokenBatch) => pass.run(stem, tokens, tokens.rows),
    );
  }
  throw new TunebookError(
    `Cannot split "${model.name}" between clients and a server: it has no blocks; use a transformer or "mlp"`,
  );
}

/** θ_c and θ_s: the trained parameters of each side. */
export function sidesOf(
  split: Split,
  trained: readonly Parameter[],
): Record<"client" | "server", Parameter[]> {
  const [client, server] = [split.clientSites, split.serverSites].map((sites) => {
    const held = new Set(parametersIn(sites));
    return trained.filter((parameter) => held.has(parameter));
  });
  const shared = client.find((parameter) => server.includes(parameter));
  if (shared) {
    const fix = shared.role === "embedding" ? 'set "embeddings" to false' : "train an adapter such as lora";
    throw new TunebookError(`Cannot train "${shared.name}" on one side of the cut, as both read it: ${fix}`);
  }
  return { client, server };
}
