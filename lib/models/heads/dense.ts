/** The hidden layer of a `transformers` classifier. */
import { noise, stream } from "../../gpu/noise.ts";
import { activate, type Activation } from "../../gpu/ops/activation.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Linear, Norm } from "../layers.ts";
import type { DenseLayer, Network } from "../network.ts";
import type { Parameter } from "../parameter.ts";
import type { Rows } from "../rows.ts";
import type { Pass } from "../site.ts";

/** A linear layer, an activation, which is by default tanh, and perhaps a norm. */
export interface Dense {
  layer: Linear;
  activation?: Activation;
  norm?: Norm;
}

/** Applies it to pooled vectors. */
export function runDense(pass: Pass, { layer, activation, norm }: Dense, x: Tensor, rows: Rows): Tensor {
  const y = pass.run(layer, x, rows), active = activation ? activate(y, activation) : tf.tanh(y);
  return norm ? pass.run(norm, active, rows) : active;
}

/** The checkpoint's own, or else a new one, which every method trains. */
export async function loadDense(
  { weights, width }: Network,
  wanted: DenseLayer,
  seed: number,
): Promise<Dense> {
  const { name, inHead, bias = true, activation, norm } = wanted;
  if (weights.has(`${name}.weight`)) {
    const layer = await weights.linear(name, width, width, undefined, { inHead, bias });
    return { layer, activation, norm: norm && await weights.norm(norm.name, width, norm, { inHead }) };
  }
  const adopt = (name: string, tensor: Tensor): Parameter =>
    weights.adopt(name, tensor, "head", { name, shape: tensor.shape, inHead });
  const shift = (name: string, present?: boolean): Parameter | undefined =>
    present ? adopt(`${name}.bias`, tf.zeros([width])) : undefined;
  const values = noise(stream(seed, `initial ${name}`), [width, width], width ** -0.5);
  return {
    layer: new Linear(name, adopt(`${name}.weight`, values), shift(name, bias)),
    activation,
    norm: norm &&
      new Norm(norm.name, norm, adopt(`${norm.name}.weight`, tf.ones([width])), shift(norm.name, norm.bias)),
  };
}
