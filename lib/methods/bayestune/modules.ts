/** The added space of §5.3: prompts, a bottleneck adapter and LoRA in every block, all of one width. */
import { whole } from "../../base/options.ts";
import { activate } from "../../gpu/ops/activation.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Linear } from "../../models/layers.ts";
import { Parameter } from "../../models/parameter.ts";
import type { Adapter } from "../../models/site.ts";
import { LoraAdapter, loraCost } from "../baselines/lora.ts";
import { attachPrefix, PREFIX_COSTS } from "../baselines/prefix.ts";
import { randomWords, textModel } from "../baselines/prompt.ts";
import { type Costs, onTargets } from "../core/footprint.ts";
import { kaimingFactor, zeroFactor } from "../core/initial.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { adaptLayers } from "../core/targets.ts";

const PROJECTIONS = ["query", "key", "value"];

function withBias({ name, weight, outputs }: Linear): Linear {
  return new Linear(name, weight, new Parameter(`${name}.bias`, tf.zeros([outputs]), "adapter"));
}

/** y + up(gelu(down(y))) on a layer's output y. */
function bottleneck({ name, outputs }: Linear, width: number, seed: number): Adapter<Tensor> {
  const down = withBias(kaimingFactor(`${name}.adapter_down`, [width, outputs], outputs, seed));
  const up = withBias(zeroFactor(`${name}.adapter_up`, [outputs, width]));
  return {
    children: [down, up],
    apply(pass, x, rows, base): Tensor {
      const y = base(x);
      return tf.add(y, pass.run(up, activate(pass.run(down, y, rows), "gelu"), rows));
    },
  };
}

/** The three modules. The prompts of each block are its attention's keys and values, as in prefix tuning. */
export const modules: Part<Adaptation, { rank: number }> = part(
  { rank: whole(10, "The number of prompts, and the inner width of the other two", { min: 1, max: 4096 }) },
  ({ rank }) => (model, seed) => {
    const text = textModel(model, "modules", rank);
    const prompts = attachPrefix(text.network, randomWords(text, rank, seed));
    const factors = adaptLayers(model, PROJECTIONS, (layer) => new LoraAdapter(layer, rank, 1, seed));
    const adapters = adaptLayers(model, ["down"], (layer) => bottleneck(layer, rank, seed));
    return [...new Set([...prompts, ...factors, ...adapters])];
  },
);

/** What they cost. */
export const MODULES_COSTS: Costs<{ rank: number }> = {
  trains: ({ rank }, workload) => ({
    additions: [
      PREFIX_COSTS.trains!({ virtualTokens: rank }, workload),
      onTargets(workload, PROJECTIONS, (layer, rows) => loraCost(layer, rows, rank)),
      onTargets(workload, ["down"], ({ outputs }, rows) => ({
        trains: [[rank, outputs], [rank], [outputs, rank], [outputs]],
        savesInput: false,
        savedFloats: rows * (outputs + 2 * rank),
      })),
    ].flatMap(({ additions = [] }) => additions),
  }),
};
