/** NEAT's options, the layers that it adapts, and what it costs. */
import { TunebookError } from "../../base/errors.ts";
import { choice, type Option, real, whole } from "../../base/options.ts";
import type { Model } from "../../models/model.ts";
import { sitesIn } from "../../models/site.ts";
import { DROPOUT, withDropout } from "../core/dropout.ts";
import { type Costs, onTargets } from "../core/footprint.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { adaptLayers, targetLayers, targetsOption } from "../core/targets.ts";
import { ACTIVATIONS, isDense, NeatAdapter, type NeatNetwork, neatTensors } from "./adapter.ts";

/** NEAT's settings. */
export interface NeatOptions extends NeatNetwork {
  targets: string[];
  firstBlock: number;
}

function even(option: Option<number>): Option<number> {
  const parse = (given: unknown): number | undefined => {
    const value = option.parse(given);
    return value !== undefined && value % 2 === 0 ? value : undefined;
  };
  return { ...option, expects: option.expects.replace("a whole", "an even"), parse };
}

/** The names of the target layers from `firstBlock` on. */
function chosenLayers(model: Model, { targets, firstBlock }: NeatOptions): string[] {
  const blocks = model.roots.filter(({ kind }) => kind === "block");
  const skipped = new Set(sitesIn(blocks.slice(0, firstBlock)));
  const layers = targetLayers(model, targets).filter((layer) => !skipped.has(layer));
  if (layers.length === 0 || firstBlock > 0 && firstBlock >= blocks.length) {
    throw new TunebookError(
      `Cannot start at block ${firstBlock}: no target of "${model.name}" lies there or later; lower "firstBlock"`,
    );
  }
  return layers.map(({ name }) => name);
}

/** NEAT on the target layers. */
export const neat: Part<Adaptation, NeatOptions> = part<NeatOptions, Adaptation>(
  {
    rank: whole(8, "The width r of the network, which bounds the update's rank", { min: 1, max: 4096 }),
    depth: even(whole(2, "The network's layers; each beyond two has r × r values", { min: 2, max: 256 })),
    activation: choice(
      Object.keys(ACTIVATIONS) as NeatNetwork["activation"][],
      "The activation σ; sine is sin(2πx), and identity gives the paper's multiplicative LoRA",
    ),
    outputActivation: {
      ...choice(
        Object.keys(ACTIVATIONS) as NeatNetwork["activation"][],
        "An activation on the update itself, which lifts the bound on its rank but makes it dense in training",
      ),
      default: "identity",
    },
    scale: real(1, "The factor s on the update", { above: 0 }),
    reads: choice(
      ["weight", "free"],
      "The network reads the frozen weight, or starts from a free matrix, which gives the paper's nonlinear LoRA",
    ),
    dropout: DROPOUT,
    targets: targetsOption(["default"]),
    firstBlock: whole(0, "The first block to adapt, from 0; NEAT-S starts at 4", { min: 0 }),
  },
  (options) => (model, seed) =>
    adaptLayers(model, chosenLayers(model, options), (layer) => new NeatAdapter(layer, options, seed)),
);

/** The network; r values for each token; and each hidden layer before and after its activation. */
export const NEAT_COSTS: Costs<NeatOptions> = {
  trains: (options, workload) =>
    onTargets(workload, chosenLayers(workload.model, options), (layer, rows) => {
      const trains = neatTensors(layer, options).map(([, shape]) => shape);
      const savedFloats = options.rank * (rows + 2 * (options.depth - 1) * layer.inputs);
      const dense = isDense(options) ? 2 * layer.weight.size : 0; // ΔW before and after its activation
      const cost = { trains, savedFloats: savedFloats + dense, workingFloats: dense };
      return withDropout(cost, options.dropout, layer, rows);
    }),
};
