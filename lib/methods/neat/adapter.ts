/**
 * "NEAT: Nonlinear Parameter-efficient Adaptation of Pre-trained Models". A small network reads the frozen weight
 * and gives its update: ΔW = s·σ(W⁰Θ₁)Θ₂ (§3.3). The paper's W⁰ is [in, out] and ours is [out, in], so every
 * product here is the transpose of the printed one. Tensors are named as in `peft`, which calls the method PEANuT.
 */
import { activate } from "../../gpu/ops/activation.ts";
import { linear } from "../../gpu/ops/linear.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";
import type { Parameter } from "../../models/parameter.ts";
import { range, type Rows } from "../../models/rows.ts";
import { type Adapter, Pass } from "../../models/site.ts";
import { dropout } from "../core/dropout.ts";
import { kaimingParameter, zeroFactor } from "../core/initial.ts";
import { MemoParameter } from "../core/memo.ts";

/** The five activations of §4.5, and none, which makes the "multiplicative LoRA" of §4.3. */
export const ACTIVATIONS = {
  relu: (x: Tensor): Tensor => activate(x, "relu"),
  "leaky-relu": (x: Tensor): Tensor => tf.leakyRelu(x, 0.01),
  gelu: (x: Tensor): Tensor => activate(x, "gelu"),
  tanh: (x: Tensor): Tensor => tf.tanh(x),
  sine: (x: Tensor): Tensor => tf.sin(tf.mul(x, 2 * Math.PI)),
  identity: (x: Tensor): Tensor => x,
} as const;

/** On the output, ReLU takes its slope at 0 to be 1. Θ₂ starts at zero, and would otherwise never get a gradient. */
const OUTPUT_ACTIVATIONS = {
  ...ACTIVATIONS,
  relu: (x: Tensor): Tensor => tf.add(x, activate(tf.neg(x), "relu")),
};

/** Whether ΔW goes through an activation of its own (§3.3), and so has to be formed in full. */
export function isDense({ outputActivation = "identity" }: NeatNetwork): boolean {
  return outputActivation !== "identity";
}

/** The network on one layer. */
export interface NeatNetwork {
  rank: number;
  /** Even: Θ₁, Θ₂, and as many encoders as decoders between them. */
  depth: number;
  activation: keyof typeof ACTIVATIONS;
  outputActivation?: keyof typeof ACTIVATIONS;
  scale: number;
  /** A `free` matrix in place of W⁰Θ₁ makes the "nonlinear LoRA" of §4.3. */
  reads: "weight" | "free";
  dropout: number;
}

/** Each tensor's name within its layer, and its shape: Θ₁, the encoders, the decoders, Θ₂. */
export function neatTensors(
  { inputs, outputs }: Pick<Linear, "inputs" | "outputs">,
  { rank, depth, reads }: Pick<NeatNetwork, "rank" | "depth" | "reads">,
): [name: string, shape: number[]][] {
  const inner = (side: string): [string, number[]][] =>
    range(0, depth / 2 - 1).map((i) => [`peanut_${side}.${i}.weight`, [rank, rank]]);
  return [
    reads === "weight" ? ["peanut_A.weight", [rank, outputs]] : ["free_A.weight", [rank, inputs]],
    ...inner("encoders"),
    ...inner("decoders"),
    ["peanut_B.weight", [outputs, rank]],
  ];
}

/** NEAT on one layer. */
export class NeatAdapter implements Adapter<Tensor> {
  readonly parameters: [first: MemoParameter, ...inner: Parameter[]];
  /** Θ₂, the only part that sees the tokens. */
  readonly children: [last: Linear];

  constructor(readonly layer: Linear, readonly network: NeatNetwork, seed: number) {
    const [first, ...inner] = neatTensors(layer, network).slice(0, -1)
      .map(([name, shape]) => kaimingParameter(`${layer.name}.${name}`, shape, shape[1], seed));
    this.parameters = [new MemoParameter(first.name, first.tensor, first.role), ...inner];
    this.children = [zeroFactor(`${layer.name}.peanut_B`, [layer.outputs, network.rank])];
  }

  /** y = xW⁰ + s·(xH)Θ₂. ΔW is never formed, unless it has an activation. */
  apply(pass: Pass, x: Tensor, rows: Rows, base: (x: Tensor) => Tensor): Tensor {
    const { dropout: rate, scale } = this.network, input = dropout(pass, x, rate, this.layer.name);
    if (isDense(this.network)) return tf.add(base(x), linear(input, this.#denseUpdate(pass)));
    const thin = linear(input, this.#hidden(pass));
    return tf.add(base(x), pass.run(this.children[0], tf.mul(thin, scale), rows));
  }

  weightChange(): Tensor {
    if (isDense(this.network)) return this.#denseUpdate(new Pass()).clone();
    return tf.tidy(() =>
      tf.matMul(tf.mul(this.children[0].weight.tensor, this.network.scale), this.#hidden(new Pass()))
    );
  }

  /** Hᵀ, [r, in]. It costs as much as r tokens do in the layer itself, so evaluation and generation reuse it. */
  #hidden(pass: Pass): Tensor {
    const sources = [this.layer.weight, ...this.parameters];
    return this.parameters[0].derive(pass, sources, (values) => this.#hiddenOf(values));
  }

  /** s·σ(HΘ₂)ᵀ, [out, in], which is reused likewise. */
  #denseUpdate(pass: Pass): Tensor {
    const { outputActivation, scale } = this.network, sigma = OUTPUT_ACTIVATIONS[outputActivation!];
    return this.parameters[0].derive(
      pass,
      [this.children[0].weight, this.layer.weight, ...this.parameters],
      ([last, ...others]) => tf.mul(sigma(tf.matMul(last, this.#hiddenOf(others))), scale),
    );
  }

  #hiddenOf([weight, first, ...inner]: Tensor[]): Tensor {
    const { activation, reads } = this.network, sigma = ACTIVATIONS[activation];
    const encoders = inner.slice(0, inner.length / 2), decoders = inner.slice(inner.length / 2);
    let hidden = sigma(reads === "weight" ? tf.matMul(first, weight) : first.clone());
    const skips: Tensor[] = []; // nested, as in Appendix F
    for (const encoder of encoders) {
      skips.push(hidden);
      hidden = sigma(tf.matMul(encoder, hidden));
    }
    for (const decoder of decoders) hidden = tf.add(sigma(tf.matMul(decoder, hidden)), skips.pop()!);
    return hidden;
  }
}
