import { multiply, norm, ROUNDOFF, singularValues } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import type { Random } from "../../base/random.ts";
import { tf } from "../../gpu/tf.ts";
import { adamw } from "../../methods/baselines/optimizers.ts";
import { BoraAdapter } from "../../methods/bora/adapter.ts";
import { backprop } from "../../methods/core/backprop.ts";
import { descend } from "../../methods/core/descent.ts";
import { make } from "../../methods/core/parts.ts";
import { State } from "../../methods/core/state.ts";
import type { Linear } from "../../models/layers.ts";
import { parametersIn, Pass } from "../../models/site.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { Chain } from "../shared/chain.ts";
import { check, doublings } from "../shared/checks.ts";
import { normals } from "../shared/draws.ts";
import { Problem } from "../shared/problem.ts";
import { type LayerInstance, realLayer, WHERE } from "../shared/real_layer.ts";
import { appliedUpdate, randomizeFactors } from "../shared/updates.ts";
import { PAPER } from "./paper.ts";

const TRAINING_STEPS = 10;

/** The rank of the update that the adapter applies, counting only what float32 rounding cannot explain. */
export async function rankOf(layer: Linear, adapter: BoraAdapter): Promise<number> {
  const [sigma] = adapter.parameters, [blocks, , rank] = sigma.shape;
  // An entry's error is at most its number of roundings times the sum of its terms' sizes, which |A| and |B| give.
  const sizes = new Pass({ read: (parameter) => parameter === sigma ? undefined : tf.abs(parameter.tensor) });
  const rounding = (rank + blocks + 2) * ROUNDOFF * norm(await appliedUpdate(layer, adapter, sizes));
  return singularValues(await appliedUpdate(layer, adapter), layer.inputs).filter((value) => value > rounding)
    .length;
}

/** The rank when every pair of blocks has factors of its own, so that nothing is shared along rows or columns. */
function unsharedRank({ inputs, outputs }: Linear, rank: number, blocks: number, random: Random): number {
  const height = outputs / blocks, width = inputs / blocks, update = new Float64Array(outputs * inputs);
  for (let pair = 0; pair < blocks ** 2; pair++) {
    const corner = Math.floor(pair / blocks) * height * inputs + pair % blocks * width;
    multiply(normals(height * rank, random), normals(rank * width, random), rank)
      .forEach((value, index) => update[corner + Math.floor(index / width) * inputs + index % width] = value);
  }
  const values = singularValues(update, outputs);
  return values.filter((value) => value > 1e-6 * values[0]).length;
}

async function trainBriefly(
  { model, layer, examples }: LayerInstance,
  adapter: BoraAdapter,
  lab: Lab,
): Promise<void> {
  const problem = new Problem(model, examples, [...adapter.parameters, ...parametersIn(adapter.children)]);
  using state = new State();
  let index = 0;
  layer.adapters.push(adapter);
  try {
    for await (const seed of lab.draws(TRAINING_STEPS)) {
      await descend(problem.step(seed, { index: index++, state, rate: 1e-3 }), make(backprop), make(adamw));
    }
  } finally {
    layer.adapters.pop();
  }
}

function madeUpLayer(outputs: number, inputs: number, lab: Lab): LayerInstance {
  const model = Chain.random([inputs, outputs], lab.seed), description = `a ${outputs}×${inputs} layer`;
  return {
    model,
    layer: model.layers[0],
    examples: [],
    description,
    [Symbol.dispose]: () => model[Symbol.dispose](),
  };
}

export const rankBound: Claim = claim({
  id: "bora/rank-bound",
  paper: PAPER,
  label: "Proposition 1, Eq. 7",
  source: "result",
  statement:
    "BoRA's update to an m×n weight, with rank r and b blocks, has rank at most min(m, n, b·r). LoRA's has at most r.",
  assumptions: "None: it is stated for all factors and diagonals.",
  kind: "method",
  control: "Each pair of blocks gets factors of its own, in place of sharing them along rows and columns.",
  expected: "holds",
  options: {
    ...WHERE,
    outputs: whole(48, "The made-up layer's outputs m", { min: 4, max: 1024 }),
    inputs: whole(48, "Its inputs n", { min: 4, max: 1024 }),
    rank: whole(2, "The rank r", { min: 1, max: 256 }),
    blocks: whole(8, "The largest number b of blocks", { min: 2, max: 256 }),
    draws: whole(25, "The adapters drawn for each b", { min: 1 }),
  },
  defaultsFor: ({ model }) => model === "minilm" ? { rank: 8, blocks: 16, draws: 1 } : undefined,

  async run({ model, layer: name, outputs, inputs, rank, blocks: most, draws }, lab) {
    using instance = model === "minilm" ? await realLayer(name, 16, lab) : madeUpLayer(outputs, inputs, lab);
    const { layer } = instance, side = Math.min(layer.inputs, layer.outputs);
    const counts = doublings(1, most).filter((b) =>
      b === most || layer.inputs % b === 0 && layer.outputs % b === 0
    );
    const checks: Check[] = [], points: ChartPoint[] = [];

    for (const blocks of counts) {
      let highest = 0;
      for await (const seed of lab.draws(draws)) {
        const adapter = new BoraAdapter(layer, { rank, blocks, alpha: 2 * rank }, seed);
        try {
          if (model === "minilm") await trainBriefly(instance, adapter, lab);
          else randomizeFactors(adapter, seed);
          highest = Math.max(highest, await rankOf(layer, adapter));
        } finally {
          for (const parameter of [...adapter.parameters, ...parametersIn(adapter.children)]) {
            parameter.dispose();
          }
        }
      }
      const bound = Math.min(side, blocks * rank);
      checks.push(check("claim", `Highest rank with b = ${blocks}`, highest, "≤", bound, 0));
      points.push({ series: "BoRA", x: blocks, measured: highest, predicted: bound });
      // A bound that LoRA itself meets would say nothing of the blocks.
      if (blocks === most) {
        checks.push(check("claim", "It passes LoRA's limit r", highest, "≥", Math.min(side, rank + 1), 0));
      }
    }

    const blocks = counts[1], unshared = unsharedRank(layer, rank, blocks, lab.random("control"));
    checks.push(
      check(
        "control",
        `Rank with unshared factors, b = ${blocks}`,
        unshared,
        "≤",
        Math.min(side, blocks * rank),
        0,
      ),
    );
    points.push({ series: "Unshared factors", x: blocks, measured: unshared, control: true });
    const adapters = model === "minilm"
      ? `adapters trained for ${TRAINING_STEPS} steps`
      : `${draws} Gaussian adapters for each b`;
    return {
      instance: `${instance.description}; r = ${rank}; ${adapters}; the update is read from the forward pass`,
      checks,
      charts: [{
        title: "Rank of the update",
        x: { label: "Blocks b", log: true },
        y: { label: "Rank", log: true },
        points,
      }],
    };
  },
});
