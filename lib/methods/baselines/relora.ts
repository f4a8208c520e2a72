/**
 * "ReLoRA: High-Rank Training Through Low-Rank Updates". LoRA is merged into the weights now and then and started
 * afresh, so that the sum of the updates gains rank. Two departures: a restart clears all of the factors' optimiser
 * state, where the paper prunes 99% of it, and there is no opening phase of full-rank training.
 */
import { whole } from "../../base/options.ts";
import { Random } from "../../base/random.ts";
import { tf } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";
import { parametersIn } from "../../models/site.ts";
import { descend } from "../core/descent.ts";
import type { Entry } from "../core/entry.ts";
import { kaimingParameter } from "../core/initial.ts";
import { type Adaptation, type Optimizer, type Part, part, type Schedule } from "../core/parts.ts";
import type { State } from "../core/state.ts";
import { targetLayers } from "../core/targets.ts";
import { lora, type LoraAdapter, LOW_RANK, type LowRank } from "./lora.ts";
import { allBut, factorCost, needsPlainSteps, PRETRAINING, pretrainingFootprint } from "./low_rank.ts";

/** LoRA on the target layers, with every other parameter trained densely. */
export const reloraFactors: Part<Adaptation, LowRank> = part(LOW_RANK, (options) => async (model, seed) => {
  await lora.create(options)(model, seed);
  return allBut(model, targetLayers(model, options.targets));
});

/** It leaves the layer's function as it was, so a step that fails after it can be taken again. */
function restart(layer: Linear, state: State, seed: number): void {
  const adapter = layer.adapters.at(-1) as LoraAdapter, [a, b] = adapter.children.map(({ weight }) => weight);
  layer.weight.assign(tf.tidy(() => tf.add(layer.weight.tensor, adapter.weightChange())));
  a.assign(kaimingParameter(a.name, a.shape, layer.inputs, seed).tensor);
  b.assign(tf.zeros(b.shape));
  for (const key of [...state.tensors.keys()]) {
    if ([a, b].some(({ name }) => key.startsWith(`${name}.`))) state.delete(key);
  }
}

/** The restarts, each followed by a new warm-up. */
export const restarts: Part<Schedule, { targets: string[]; restartEvery: number; restartWarmup: number }> =
  part({
    targets: LOW_RANK.targets,
    restartEvery: whole(50, "The steps between merges of the factors into the weights", { min: 1 }),
    restartWarmup: whole(5, "The steps over which the rate rises again after a merge", { min: 0 }),
  }, ({ targets, restartEvery, restartWarmup }) => async (context) => {
    const { model, adapt, estimate, optimizer, seed, state, stepFor } = context;
    const trained = await adapt(model, seed), layers = targetLayers(model, targets);
    const factors = new Set(parametersIn(layers.flatMap((layer) => layer.children)));
    // Adam corrects its moments by the number of steps they have seen.
    const restarted: Optimizer = {
      ...optimizer,
      update: (parameter, gradient, step) =>
        optimizer.update(
          parameter,
          gradient,
          factors.has(parameter) ? { ...step, index: step.index % restartEvery } : step,
        ),
    };
    return {
      trainable: [...trained, ...layers.map(({ weight }) => weight)],
      step(index: number): Promise<number> {
        const since = index % restartEvery, step = stepFor(index, trained);
        if (index > 0 && since === 0) {
          for (const layer of layers) restart(layer, state, new Random(seed, "restart", index).seed());
        }
        const warmth = index < restartEvery ? 1 : Math.min(1, (since + 1) / (restartWarmup + 1));
        return descend({ ...step, rate: warmth * step.rate }, estimate, restarted);
      },
    };
  });

/** Its row in the catalogue. */
export const RELORA_ROWS: Record<string, Entry> = {
  relora: {
    about: "Pretrains by LoRA updates that are merged into the weights and restarted",
    paper: "ReLoRA: High-Rank Training Through Low-Rank Updates",
    trains: reloraFactors,
    schedule: restarts,
    defaults: () => PRETRAINING,
    refuses: (combination) => needsPlainSteps("relora", combination),
    costs: {
      trains: (values, workload) => pretrainingFootprint(workload, values.targets, factorCost(values), false),
      schedule: () => ({}),
    },
  },
};
