/** "8-bit Optimizers via Block-wise Quantization": AdamW whose state takes a quarter of the bytes. */
import { QuantizedAdam, quantizedShapes } from "../gpu/ops/quantized.ts";
import { tf } from "../gpu/tf.ts";
import { type Costs, valuesIn } from "./footprint.ts";
import { adamConstants, type AdamOptions, adamw } from "./optimizers.ts";
import { whole } from "./options.ts";
import { type Optimizer, type Part, part } from "./parts.ts";

/** Its settings. */
export interface Adam8bitOptions extends AdamOptions {
  quantizeFrom: number;
}

/** The bytes of Adam's moments for `size` values. Without `quantizeFrom` they are all floats. */
export function momentBytes(size: number, quantizeFrom = Infinity): number {
  return size < quantizeFrom ? 8 * size : 4 * valuesIn(Object.values(quantizedShapes(size)));
}

/** AdamW with each moment rounded to a byte between steps. */
export const adam8bit: Part<Optimizer, Adam8bitOptions> = part({
  ...adamw.options,
  quantizeFrom: whole(4096, "Tensors of fewer values than this keep float32 moments", { min: 1 }),
}, (options) => {
  const { quantizeFrom } = options, exact = adamw.create(options);
  return {
    statePerValue: momentBytes(2 ** 20, 1) / 4 / 2 ** 20,
    update(parameter, gradient, step): void {
      if (parameter.size < quantizeFrom) return exact.update(parameter, gradient, step);
      const { state } = step, shapes = quantizedShapes(parameter.size);
      const names = [`${parameter.name}.moment_words`, `${parameter.name}.moment_scales`];
      const words = state.tensor(names[0], () => tf.zeros(shapes.words, "int32"));
      const scales = state.tensor(names[1], () => tf.fill(shapes.scales, 0));
      const [weight, ...moments] = QuantizedAdam(
        { weight: parameter.tensor, gradient: gradient.dense(), words, scales },
        adamConstants(options, parameter, step),
      );
      parameter.assign(weight);
      names.forEach((name, i) => state.set(name, moments[i]));
    },
  };
});

/** Its state. */
export const ADAM_8BIT_COSTS: Costs<Adam8bitOptions> = {
  step: ({ quantizeFrom }, trained) => ({
    stateBytes: trained.reduce((sum, shape) => sum + momentBytes(valuesIn([shape]), quantizeFrom), 0),
  }),
};
