/** What the split methods hold in one process, where the server and K clients share the device. */
import type { Block } from "../../models/blocks.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import { countValues } from "../../models/parameter.ts";
import { type Costs, valuesIn, type Workload } from "../core/footprint.ts";
import { headParameters } from "../core/targets.ts";
import type { SflOptions } from "./baselines.ts";
import { cutOf, type HoSflOptions, sampledOf } from "./options.ts";

const FLOAT = 4;

const momentsOf = (values: object): number => "beta2" in values ? 2 : 0;

function cutIn(
  { model, sequences, tokens }: Workload,
  given: number,
): { cut: number; share: number; z: number } {
  const { blocks } = (model as NetworkModel).network, cut = cutOf(model.name, blocks.length, given);
  return {
    cut,
    share: cut / blocks.length,
    z: sequences * tokens * (blocks[0] as Block).layers.query.inputs,
  };
}

/** K replicas with their moments and activations, and the server's gradient for each. Blocks are taken to be alike. */
export const HO_SFL_COSTS: Costs<HoSflOptions> = {
  // The clients only run forward, and the server's backward pass ends at the cut.
  passes(values, usual, workload) {
    const stages = usual(workload.sequences, workload.tokens), { cut } = cutIn(workload, values.cut);
    const forward = stages.slice(0, 1 + cut).map(({ probing }) => ({
      saved: 0,
      gradients: 0,
      probing,
      working: probing,
    }));
    return [stages.slice(1 + cut), forward];
  },
  schedule(values, trained, workload) {
    const { share, z } = cutIn(workload, values.cut), sampled = sampledOf(values), all = valuesIn(trained);
    const below = share * Math.max(0, all - countValues(headParameters(workload.model)));
    const { frozen, overlap, directions } = values, moments = momentsOf(values);
    const client = frozen === "client" ? 0 : (1 + moments) * below + (1 + (overlap ? directions : 0)) * z;
    const server = frozen === "server" ? 0 : all - below;
    return {
      stateBytes: -Math.floor(FLOAT * moments * { none: 0, client: below, server: all - below }[frozen]),
      stepBytes: Math.ceil(FLOAT * (sampled * client + (sampled - 1) * server + z)),
    };
  },
};

/** K copies with their moments, in place of the one set of moments that the planner has counted. */
export function averagingCosts(backpropagates: boolean): Costs<SflOptions> {
  return {
    schedule(values, trained, workload) {
      const sampled = sampledOf(values), all = valuesIn(trained), moments = momentsOf(values);
      return {
        stateBytes: FLOAT * all * (sampled * (1 + moments) - moments),
        stepBytes: backpropagates ? FLOAT * ((sampled - 1) * all + cutIn(workload, values.cut).z) : 0,
      };
    },
  };
}
