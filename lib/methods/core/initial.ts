/** Starting values for adapters. */
import { Random } from "../../base/random.ts";
import { tf } from "../../gpu/tf.ts";
import { Linear } from "../../models/layers.ts";
import { Parameter } from "../../models/parameter.ts";

/** An adapter's parameter, uniform in ±1/√fanIn: PyTorch's Kaiming default for a linear layer. */
export function kaimingParameter(name: string, shape: number[], fanIn: number, seed: number): Parameter {
  const random = new Random(seed, "initial", name);
  const values = Float32Array.from(
    { length: tf.util.sizeFromShape(shape) },
    () => (2 * random.uniform() - 1) / Math.sqrt(fanIn),
  );
  return new Parameter(name, tf.tensor(values, shape), "adapter");
}

/** A factor that reads the layer's input. */
export function kaimingFactor(name: string, shape: number[], fanIn: number, seed: number): Linear {
  return new Linear(name, kaimingParameter(`${name}.weight`, shape, fanIn, seed));
}

/** A factor that starts at zero, so that training starts at the pretrained model. */
export function zeroFactor(name: string, shape: number[]): Linear {
  return new Linear(name, new Parameter(`${name}.weight`, tf.zeros(shape), "adapter"));
}
