/**
 * TensorFlow.js layers as sites. Their graph runs as it always does, but for the length of one synchronous pass
 * each layer that has weights is diverted to a site, which reads the run's copies of them.
 */
import type { layers, LayersModel, LayerVariable } from "@tensorflow/tfjs-layers";
import { TunebookError } from "../../base/errors.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Linear } from "../layers.ts";
import { Parameter } from "../parameter.ts";
import { packRows, rowPerExample } from "../rows.ts";
import { type Pass, Site } from "../site.ts";
import type { HostWeight } from "./source.ts";

export type Layer = layers.Layer;
type Inputs = Parameters<Layer["call"]>;

/** One layer's site, its parameters in the order of the layer's weights, and what runs in the layer's place. */
export interface Diversion {
  layer: Layer;
  site: Site;
  parameters: Parameter[];
  call(pass: Pass, ...inputs: Inputs): Tensor;
}

/** The layers that have weights, those of nested models included. A shared one is listed once. */
export function weightedLayers(layer: Layer): Layer[] {
  const inner = (layer as LayersModel).layers;
  if (inner) return [...new Set(inner.flatMap(weightedLayers))];
  return layer.weights.length > 0 ? [layer] : [];
}

/** A subclass may compute something else, and so is not taken for one. */
export function isDense(layer: Layer): boolean {
  return layer.getClassName() === "Dense" && Object.hasOwn(layer.constructor, "className");
}

/** Runs `action` with some methods replaced, and puts them back whatever happens. */
export function withMethods<T>(
  replacements: [owner: object, name: string, method: unknown][],
  action: () => T,
): T {
  const before = replacements.map(([owner, name]) => Object.getOwnPropertyDescriptor(owner, name));
  for (const [owner, name, value] of replacements) {
    Object.defineProperty(owner, name, { value, configurable: true });
  }
  try {
    return action();
  } finally {
    replacements.forEach(([owner, name], i) =>
      before[i] ? Object.defineProperty(owner, name, before[i]) : Reflect.deleteProperty(owner, name)
    );
  }
}

/** Any layer, run by its own code. Its output is laid flat, a row for each example. */
class LayerSite extends Site<{ inputs: Inputs; shape: number[] }> {
  readonly #call: Layer["call"];

  constructor(name: string, readonly layer: Layer, readonly weights: [LayerVariable, Parameter][]) {
    super("block", name, weights.map(([, parameter]) => parameter));
    this.#call = layer.call;
  }

  protected compute(pass: Pass, { inputs, shape }: { inputs: Inputs; shape: number[] }): Tensor {
    const output = withMethods(
      this.weights.map(([variable, parameter]) => {
        const values = pass.read(parameter);
        return [variable, "read", () => values];
      }),
      () => [this.#call.apply(this.layer, inputs)].flat(),
    );
    if (output.length !== 1) {
      throw new TunebookError(
        `Cannot tune the layer "${this.layer.name}", which has several outputs: keep one`,
      );
    }
    shape.splice(0, shape.length, ...output[0].shape);
    return tf.reshape(output[0], [shape[0], -1]);
  }
}

/** A dense layer becomes a linear site, whose weight is the kernel transposed: [out, in]. */
function divertDense(
  name: string,
  layer: Layer,
  [weight, bias]: Parameter[],
): Pick<Diversion, "site" | "call"> {
  const site = new Linear(name, weight, bias, "up");
  const { activation } = layer as unknown as { activation?: { apply(x: Tensor): Tensor } };
  const call = (pass: Pass, inputs: Inputs[0]): Tensor => {
    const [x] = [inputs].flat(), count = x.shape[0];
    const rows = packRows(new Array(count).fill(x.size / count / site.inputs));
    const y = pass.run(site, tf.reshape(x, [-1, site.inputs]), rows);
    const shaped = tf.reshape(y, [...x.shape.slice(0, -1), site.outputs]);
    return activation?.apply(shaped) ?? shaped;
  };
  return { site, call };
}

/** One of a layer's weights, as it was when the model was wrapped. */
export interface LayerWeight extends HostWeight {
  variable: LayerVariable;
  trainable: boolean;
}

/** Gives a layer a site called `name`, with copies of its weights. */
export function divert(name: string, layer: Layer, weights: readonly LayerWeight[]): Diversion {
  const dense = isDense(layer);
  const parameters = weights.map(({ variable, values, shape, trainable }, i) => {
    const tensor = tf.tidy(() =>
      dense && i === 0 ? tf.transpose(tf.tensor(values, shape)) : tf.tensor(values, shape)
    );
    const ending = dense ? ["weight", "bias"][i] : variable.originalName.split("/").at(-1);
    const repeated = !dense &&
      weights.filter((other) => other.variable.originalName.endsWith(`/${ending}`)).length > 1;
    return new Parameter(
      `${name}.${ending}${repeated ? `_${i}` : ""}`,
      tensor,
      trainable ? "backbone" : "fixed",
    );
  });
  if (dense) return { layer, parameters, ...divertDense(name, layer, parameters) };
  const site = new LayerSite(name, layer, weights.map(({ variable }, i) => [variable, parameters[i]]));
  const call = (pass: Pass, ...inputs: Inputs): Tensor => {
    const shape: number[] = [], rows = rowPerExample([inputs[0]].flat()[0].shape[0]);
    return tf.reshape(pass.run(site, { inputs, shape }, rows), shape);
  };
  return { layer, parameters, site, call };
}
