import { agzo } from "../../methods/agzo.ts";
import { ProductField } from "../../methods/field.ts";
import { mezo } from "../../methods/mezo.ts";
import { whole } from "../../methods/options.ts";
import { type Estimator, make } from "../../methods/parts.ts";
import { cosine, dot, multiply, norm } from "../algebra.ts";
import { Chain } from "../chain.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import { Problem } from "../problem.ts";
import { type LayerInstance, realLayer, WHERE } from "../real_layer.ts";
import type { ChartPoint, Check, CheckRole } from "../records.ts";
import { checkMean, doublings, Sample } from "../statistics.ts";
import { beta, PAPER } from "./paper.ts";

/** So large that the loss difference is all curvature. */
const HUGE_PROBE = 10;

/** One tanh layer whose inputs have leading directions, as real activations do. */
export function decayingLayer(outputs: number, inputs: number, count: number, lab: Lab): LayerInstance {
  const model = Chain.random([inputs, outputs], lab.seed);
  return {
    model,
    layer: model.layers[0],
    examples: model.examples(count, lab.random("examples"), { decay: 0.7 }),
    description: `a ${outputs}×${inputs} tanh layer with ${count} inputs whose features shrink by 0.7 each`,
    [Symbol.dispose]: () => model[Symbol.dispose](),
  };
}

/** The cosines of an estimator's draws to `gradient`, and the mean of β·ρ over the bases that it really used. */
async function measure(
  problem: Problem,
  gradient: Float32Array,
  estimator: Estimator,
  draws: number,
  lab: Lab,
): Promise<{ cosines: Sample; predicted: number }> {
  const [outputs, inputs] = problem.trainable[0].shape, length = norm(gradient);
  const cosines = new Sample(), predictions = new Sample();
  for await (const seed of lab.draws(draws)) {
    const [[estimate, basis]] = await problem.inspect(
      estimator,
      seed,
      (field) => field instanceof ProductField ? [field.dense(), field.right.clone()] : [field.dense()],
    );
    cosines.add(cosine(estimate, gradient));
    // An orthonormal basis has ‖A‖² columns, and fewer than asked when the inputs have a lower rank.
    const rank = basis ? Math.round(dot(basis, basis)) : inputs;
    predictions.add(beta(outputs * rank) * (basis ? norm(multiply(gradient, basis, inputs)) / length : 1));
  }
  return { cosines, predicted: predictions.mean };
}

export const expectedCosine: Claim = claim({
  id: "agzo/cosine",
  paper: PAPER,
  label: "Summary; constant derived here",
  statement:
    "For a layer of m outputs with gradient G and an r-column basis A, AGZO's estimate has E cos(Ĝ, G) = β·ρ, " +
    "where ρ = ‖GA‖/‖G‖ and β = Γ(mr/2) / (√π·Γ((mr + 1)/2)). It does not depend on the number of inputs.",
  assumptions:
    "A is orthonormal and independent of the noise, the probe is small, and one batch gives G and both losses.",
  kind: "method",
  control:
    `MeZO's isotropic noise against the same prediction; on the made-up layer also AGZO with a probe of ${HUGE_PROBE}.`,
  expected: "holds",
  options: {
    ...WHERE,
    outputs: whole(16, "The made-up layer's outputs m", { min: 1, max: 1024 }),
    inputs: whole(32, "Its inputs n", { min: 2, max: 1024 }),
    batch: whole(24, "The examples in the batch", { min: 1, max: 1024 }),
    rank: whole(4, "The largest rank r of the basis", { min: 1, max: 256 }),
    draws: whole(2000, "The estimates drawn for each rank", { min: 200 }),
  },
  defaultsFor: ({ model }) => model === "minilm" ? { batch: 4, draws: 400 } : undefined,

  async run({ model, layer, outputs, inputs, batch, rank, draws }, lab) {
    using instance = model === "minilm"
      ? await realLayer(layer, batch, lab)
      : decayingLayer(outputs, inputs, batch, lab);
    const problem = new Problem(instance.model, instance.examples, [instance.layer.weight]);
    const [gradient] = await problem.gradient(), checks: Check[] = [], points: ChartPoint[] = [];
    const record = (role: CheckRole, series: string, x: number, cosines: Sample, predicted: number): void => {
      const control = role === "control";
      checks.push(checkMean(role, `Mean cosine, ${series}, r = ${x}`, cosines, "=", predicted));
      points.push({
        series,
        x,
        measured: cosines.mean,
        error: cosines.tolerance(),
        control,
        ...!control && { predicted },
      });
    };

    for (const basisRank of doublings(1, rank)) {
      const { cosines, predicted } = await measure(problem, gradient, make(agzo, { basisRank }), draws, lab);
      record("claim", "AGZO", basisRank, cosines, predicted);
      if (basisRank > 1) continue;
      const controls: Record<string, Estimator> = { MeZO: make(mezo) };
      // On a real layer even a huge probe keeps much of the right sign, so there it is no sure control.
      if (model !== "minilm") controls["AGZO with a huge probe"] = make(agzo, { epsilon: HUGE_PROBE });
      for (const [series, estimator] of Object.entries(controls)) {
        const broken = await measure(problem, gradient, estimator, Math.max(200, Math.ceil(draws / 4)), lab);
        record("control", series, basisRank, broken.cosines, predicted);
      }
    }
    return {
      instance: `${instance.description}; ${draws} estimates for each rank, by finite differences in float32`,
      checks,
      charts: [{
        title: "Cosine of the estimate to the true gradient",
        x: { label: "Rank r of the basis", log: rank > 1 },
        y: { label: "Mean cosine" },
        points,
      }],
    };
  },
});
