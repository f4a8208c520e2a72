/** G = F(θ, p; B_f) + λ·[F(θ, p; B_p) − F(θ, s; B_p)] (Eq. 5), and its gradients in θ and p. */
import { mean } from "../../base/statistics.ts";
import { tf } from "../../gpu/tf.ts";
import { Pass } from "../../models/site.ts";
import { LazyStored } from "../core/lazy_tensor.ts";
import { Objective } from "../core/objective.ts";
import type { Estimate, Estimator, Step } from "../core/parts.ts";
import { checkResolved } from "../core/probe.ts";
import type { Gradients } from "../core/recording.ts";
import type { AdapterCopy } from "./copies.ts";

/** One task's part in a step: its two adapters, and the batches B_f and B_p. */
export interface Pair {
  p: AdapterCopy;
  s: AdapterCopy;
  upper: Step;
  lower: Step;
}

/** The mean of G over some tasks, as a loss that any pass can probe. One pass, and so one z, serves every term. */
class Penalised extends Objective {
  /** The first task's losses, in all three terms, under each pass so far. */
  readonly readings: Float32Array[] = [];

  constructor(readonly pairs: readonly Pair[], readonly penalty: number) {
    const { model, batch, counts } = pairs[0].upper.objective;
    super(model, batch, counts);
  }

  override async losses(pass: Pass = new Pass()): Promise<Float32Array> {
    const under = async (adapter: AdapterCopy, { objective }: Step): Promise<Float32Array> => {
      using _ = adapter.wear();
      return await objective.losses(pass);
    };
    const values = new Float64Array(this.pairs.length);
    for (const [i, { p, s, upper, lower }] of this.pairs.entries()) {
      const above = await under(p, upper), withP = await under(p, lower), withS = await under(s, lower);
      // Eq. 6 adds the term in s, where Eq. 5 and Algorithm 2 subtract it.
      values[i] = mean(above) + this.penalty * (mean(withP) - mean(withS));
      if (i === 0) this.readings.push(Float32Array.of(...above, ...withP, ...withS));
    }
    // Estimators only do arithmetic on these, and in float32 a large λ would round the upper loss away.
    return values as unknown as Float32Array;
  }
}

/** Eq. 7 on G: the backbone's gradient, from forward passes. It is absent if the probe was lost in rounding. */
export async function backboneGradient(
  step: Step,
  pairs: readonly Pair[],
  penalty: number,
  probe: Estimator,
): Promise<Estimate | undefined> {
  const objective = new Penalised(pairs, penalty), estimate = await probe({ ...step, objective });
  return checkResolved(step, objective.readings[0], objective.readings[1]) ? estimate : undefined;
}

/** Eq. 8: adds ∇_p F(B_f) + λ·∇_p F(B_p) to `sum`, and returns the loss on B_f. */
export async function adapterGradient(
  { p, upper, lower }: Pair,
  penalty: number,
  estimate: Estimator,
  sum: Gradients,
): Promise<number> {
  using _ = p.wear();
  const add = async (step: Step, weight: number): Promise<number> => {
    const found = await estimate(step);
    try {
      found.forEach((parameter, gradient) =>
        tf.tidy(() => sum.add(parameter, new LazyStored(parameter.shape, gradient.times(weight).dense())))
      );
      return found.loss;
    } finally {
      found[Symbol.dispose]?.();
    }
  };
  const loss = await add(upper, 1);
  await add(lower, penalty);
  return loss;
}
