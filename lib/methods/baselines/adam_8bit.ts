/** "8-bit Optimizers via Block-wise Quantization": AdamW whose state takes a quarter of the bytes. */
import { whole } from "../../base/options.ts";
import { sum } from "../../base/statistics.ts";
import { QuantizedAdam, quantizedShapes } from "../../gpu/ops/quantized.ts";
import { tf } from "../../gpu/tf.ts";
import type { Entry } from "../core/entry.ts";
import { type Costs, valuesIn } from "../core/footprint.ts";
import { type Optimizer, type Part, part } from "../core/parts.ts";
import { adamConstants, type AdamOptions, adamw, OPTIMIZER_ROWS } from "./optimizers.ts";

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
    stateBytes: sum(trained, (shape) => momentBytes(valuesIn([shape]), quantizeFrom)),
  }),
};

/** Its row in the catalogue. */
export const ADAM_8BIT_ROWS: Record<string, Entry> = {
  "adamw-8bit": {
    about: "Steps by AdamW, with each moment stored in one byte",
    paper: "8-bit Optimizers via Block-wise Quantization",
    step: adam8bit,
    costs: ADAM_8BIT_COSTS,
    defaults: OPTIMIZER_ROWS.adamw.defaults,
  },
};
