/** The method on a small problem whose true bilevel gradient is known. */
import { norm } from "../../../lib/base/algebra.ts";
import { useBackend } from "../../../lib/gpu/backend.ts";
import { tf } from "../../../lib/gpu/tf.ts";
import { A, B, hypergradient, W } from "../../../lib/theory/bilevel_zofo/log_cosh.ts";
import { type NestedProblem, startNested } from "../../../lib/theory/bilevel_zofo/nested.ts";

/** The problem of `log_cosh.ts`, in tensors. */
export const LOG_COSH: NestedProblem = {
  theta: B,
  adapter: [0, 0, 0],
  upper: (theta, p) => tf.mul(tf.square(tf.concat([tf.sub(p, [...A]), tf.sub(theta, [...B])])), 0.5),
  lower(theta, s) {
    const shift = tf.sum(tf.mul(tf.tensor([...W], [A.length, B.length]), theta), 1);
    return tf.add(tf.mul(tf.square(s), 0.25), tf.log(tf.cosh(tf.sub(s, shift))));
  },
};

/** ‖∇Φ‖ along a run for each λ. θ starts at b, where the upper loss alone would leave it. */
export async function penalisedPaths(
  penalties: number[],
  steps: number,
): Promise<{ penalty: string; step: number; hypergradient: number }[]> {
  await useBackend();
  const rows = [];
  for (const penalty of penalties) {
    const rates = {
      innerRate: 0.6,
      learningRate: 0.6 / (1 + penalty),
      backboneRate: 0.1 / (2 + penalty / 4),
    };
    using run = await startNested(LOG_COSH, { ...rates, penalty, innerSteps: 2, epsilon: 0.01 }, 0);
    for (let step = 1; step <= steps; step++) {
      rows.push({
        penalty: `λ = ${penalty}`,
        step,
        hypergradient: norm(hypergradient((await run.step()).theta)),
      });
    }
  }
  return rows;
}
