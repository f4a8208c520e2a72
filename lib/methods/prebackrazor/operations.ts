/** Operations with the usual forward pass, whose backward pass reads a stash in place of their inputs. */
import { Activate, type Activation } from "../../gpu/ops/activation.ts";
import { attend, AttentionGradient } from "../../gpu/ops/attention.ts";
import { linear, LinearInputGradient, LinearWeightGradient } from "../../gpu/ops/linear.ts";
import { untaped, withGradient } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { AttentionInput } from "../../models/layers.ts";
import { named, type Stash } from "./stash.ts";

/**
 * Eq. 5 to 7, with ∂W = Δᵀ·X̃ for the X̃ in the stash. If that is some columns of X, ∂W has those columns only.
 * It passes through `finish`.
 */
export function stashedLinear(
  inputs: { x: Tensor; weight: Tensor; bias: Tensor | undefined },
  stash: () => Stash,
  finish: (gradient: Tensor) => Tensor,
): Tensor {
  return withGradient(inputs, () => linear(inputs.x, inputs.weight, inputs.bias), (wanted) => {
    const input = untaped(stash);
    return {
      save: { ...named(input), weight: inputs.weight },
      backward: (dy, { weight, ...saved }) => ({
        weight: tf.tidy(() => {
          const [x] = input.restore(Object.values(saved));
          return finish(LinearWeightGradient({ dy, x }, { shape: [weight.shape[0], x.shape[1]!] }));
        }),
        x: wanted.x && LinearInputGradient({ dy, weight }, {}),
        bias: wanted.bias && tf.sum(dy, 0),
      }),
    };
  });
}

/** Attention. The stash gives q, k and v. */
export function stashedAttention({ layout, ...inputs }: AttentionInput, stash: () => Stash): Tensor {
  return withGradient(inputs, () => attend(inputs, layout), () => {
    const input = untaped(stash);
    return {
      save: named(input),
      backward(dy, saved) {
        const [q, k, v] = input.restore(Object.values(saved));
        const [dq, dk, dv] = AttentionGradient({ q, k, v, dy }, layout);
        return { q: dq, k: dk, v: dv };
      },
    };
  });
}

/** f(x), times `factor` in a gated network. The stash gives both. */
export function stashedActivation([x, factor]: Tensor[], kind: Activation, stash: () => Stash): Tensor {
  const forward = (): Tensor =>
    tf.tidy(() => factor ? tf.mul(Activate({ x }, { kind }), factor) : Activate({ x }, { kind }));
  return withGradient({ x, factor }, forward, () => {
    const input = untaped(stash);
    return {
      save: named(input),
      backward(dy, saved) {
        const [x, factor] = input.restore(Object.values(saved));
        return {
          x: tf.tidy(() => Activate({ x, dy: factor ? tf.mul(dy, factor) : dy }, { kind })),
          factor: factor && tf.tidy(() => tf.mul(dy, Activate({ x }, { kind }))),
        };
      },
    };
  });
}
