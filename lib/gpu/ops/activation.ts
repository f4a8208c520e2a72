import { defineKernel, type Kernel } from "../kernel.ts";
import { withGradient } from "../tape.ts";
import { type Tensor, tf } from "../tf.ts";

/** `gelu` is the exact form and `geluTanh` the approximation that GPT-2 uses. */
export type Activation = "gelu" | "geluTanh" | "relu" | "silu";

/** Each activation is x · gate(x). */
const GATES: Record<Activation, (x: Tensor) => { gate: Tensor; slope(): Tensor }> = {
  gelu: (x) => ({
    gate: tf.mul(tf.add(tf.erf(tf.mul(x, Math.SQRT1_2)), 1), 0.5),
    slope: () => tf.mul(tf.exp(tf.mul(tf.square(x), -0.5)), 1 / Math.sqrt(2 * Math.PI)),
  }),
  geluTanh: (x) => {
    const c = Math.sqrt(8 / Math.PI), cubic = tf.mul(tf.square(x), 0.044715 * c);
    const gate = tf.sigmoid(tf.mul(x, tf.add(cubic, c)));
    return { gate, slope: () => tf.mul(tf.mul(gate, tf.sub(1, gate)), tf.add(tf.mul(cubic, 3), c)) };
  },
  relu: (x) => ({ gate: tf.step(x), slope: () => tf.scalar(0) }),
  silu: (x) => {
    const gate = tf.sigmoid(x);
    return { gate, slope: () => tf.mul(gate, tf.sub(1, gate)) };
  },
};

/** f(x), or dy ⊙ f′(x) when `dy` is given. */
export const Activate: Kernel<{ x: Tensor; dy?: Tensor }, { kind: Activation }> = defineKernel(
  "Activate",
  ({ x, dy }, { kind }) => {
    const { gate, slope } = GATES[kind](x);
    return dy ? tf.mul(dy, tf.add(gate, tf.mul(x, slope()))) : tf.mul(x, gate);
  },
);

/** Applies an activation; only its input is kept for the backward pass. */
export function activate(x: Tensor, kind: Activation): Tensor {
  return withGradient({ x }, () => Activate({ x }, { kind }), () => ({
    save: { x },
    backward: (dy, saved) => ({ x: Activate({ x: saved.x, dy }, { kind }) }),
  }));
}
