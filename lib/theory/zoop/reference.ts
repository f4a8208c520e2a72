/** The exact quantities that Zoop's error is made of, from backpropagation and float64 sums. */
import { dot, multiply, transpose } from "../../base/algebra.ts";
import { sum } from "../../base/statistics.ts";
import { owned } from "../../gpu/memory.ts";
import { Tape } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";
import type { Rows } from "../../models/rows.ts";
import { Pass } from "../../models/site.ts";
import type { Problem } from "../shared/problem.ts";

/** One example at one linear layer. */
export interface ExampleTerms {
  /** ‖J‖² = outputs · ‖X‖² */
  jacobian: number;
  /** ‖h‖², with h the gradient of the example's loss for the layer's output. */
  upstream: number;
  /** g = Jᵀh */
  gradient: Float64Array;
}

/** The terms of each example at one layer. */
export async function exampleTerms({ objective }: Problem, layer: Linear): Promise<ExampleTerms[]> {
  using tape = new Tape();
  const seen: Tensor[] = [];
  let offsets!: Rows["offsets"];
  const pass = new Pass({
    hook(site, input, rows, pass): Tensor {
      const output = site.forward(pass, input, rows);
      if (site as unknown !== layer) return output;
      offsets = rows.offsets;
      seen.push(tf.keep((input as Tensor).clone()));
      tape.watch(output, (gradient) => seen.push(tf.keep(gradient.clone())));
      return output;
    },
  });
  using _ = owned(seen);
  tf.tidy(() => {
    const losses = tape.record(() => objective.forward(pass));
    tape.backward(losses, tf.onesLike(losses));
  });
  const [inputs, upstream] = await Promise.all(seen.map((tensor) => tensor.data<"float32">()));
  return Array.from({ length: objective.size }, (_, i) => {
    const [from, to] = offsets.subarray(i, i + 2), tokens = to - from;
    const x = inputs.subarray(from * layer.inputs, to * layer.inputs);
    const h = upstream.subarray(from * layer.outputs, to * layer.outputs);
    return {
      jacobian: layer.outputs * dot(x, x),
      upstream: dot(h, h),
      gradient: multiply(transpose(h, tokens), x, tokens),
    };
  });
}

/** What theory says of Zoop's estimate at one layer, on a fixed batch. */
export interface ExactError {
  /** ḡ, the mean of the examples' gradients. */
  gradient: Float64Array;
  /** The mean of ‖g_i‖², in units of which errors are given. */
  unit: number;
  /** E‖ĝ − ḡ‖² = (1/B²)·Σ_i (‖J_i‖²·Σ_k ‖h_i^k‖² + ‖g_i‖²), with k over the perturbed layers. */
  error: number;
}

/** The exact error at the first of the perturbed `layers`. */
export async function exactError(problem: Problem, layers: readonly Linear[]): Promise<ExactError> {
  const sites: ExampleTerms[][] = [];
  for (const layer of layers) sites.push(await exampleTerms(problem, layer));
  const batch = sites[0].length, mean = new Float64Array(layers[0].weight.size);
  let unit = 0, error = 0;
  sites[0].forEach(({ jacobian, gradient }, i) => {
    gradient.forEach((value, j) => mean[j] += value / batch);
    unit += dot(gradient, gradient) / batch;
    error += (jacobian * sum(sites, (site) => site[i].upstream) + dot(gradient, gradient)) /
      batch ** 2;
  });
  return { gradient: mean, unit, error: error / unit };
}
