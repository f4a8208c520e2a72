/** The smallest sites: those that read weights or mix tokens. */
import { attend, type AttentionInputs, type AttentionLayout } from "../gpu/ops/attention.ts";
import { linear } from "../gpu/ops/linear.ts";
import { normalize, type NormAttrs } from "../gpu/ops/norm.ts";
import { checkIndices } from "../gpu/ops/rows.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import type { Parameter } from "./parameter.ts";
import { ReleasedWeight } from "./released.ts";
import type { Rows } from "./rows.ts";
import { type Pass, Site } from "./site.ts";

/** The part that a linear layer plays in a block, whatever its architecture calls it. */
export const LINEAR_ROLES = ["query", "key", "value", "output", "gate", "up", "down"] as const;
export type LinearRole = typeof LINEAR_ROLES[number];

/** y = x·Wᵀ + b. The weight is [out, in], or [groups, out, in] for the blocks of a block-diagonal one. */
export class Linear extends Site<Tensor> {
  readonly #weight: Parameter;
  #released?: ReleasedWeight;

  constructor(
    name: string,
    weight: Parameter,
    readonly bias?: Parameter,
    readonly role?: LinearRole,
  ) {
    super("linear", name, [weight, bias]);
    this.#weight = weight;
  }

  get weight(): Parameter {
    return this.#released?.restored === false ? this.#released : this.#weight;
  }

  override get ownParameters(): Parameter[] {
    const all = super.ownParameters;
    return this.weight === this.#weight ? all : all.filter((parameter) => parameter !== this.#weight);
  }

  /** Frees the weight, for an adapter that computes the whole layer and never calls its base. */
  releaseWeight(): void {
    if (this.weight === this.#weight) this.#released = new ReleasedWeight(this.#weight);
  }

  get groups(): number {
    return this.weight.shape.length === 3 ? this.weight.shape[0] : 1;
  }

  get inputs(): number {
    return this.groups * this.weight.shape.at(-1)!;
  }

  get outputs(): number {
    return this.groups * this.weight.shape.at(-2)!;
  }

  protected compute(pass: Pass, x: Tensor): Tensor {
    return linear(x, pass.read(this.weight), this.bias && pass.read(this.bias));
  }
}

/** Looks rows up in a table. */
export class Embedding extends Site<Int32Array> {
  constructor(name: string, readonly weight: Parameter) {
    super("embedding", name, [weight]);
  }

  protected compute(pass: Pass, ids: Int32Array): Tensor {
    checkIndices(ids, this.weight.shape[0], `"${this.name}" entry`);
    return pass.readRows(this.weight, ids);
  }
}

/** Layer or RMS normalisation of each row or, if the weight is one head wide, of each head in it. */
export class Norm extends Site<Tensor> {
  constructor(
    name: string,
    readonly attrs: NormAttrs,
    readonly weight: Parameter,
    readonly bias?: Parameter,
    /** Is added to the weight, which Gemma stores less 1. */
    readonly offset = 0,
  ) {
    super("norm", name, [weight, bias]);
  }

  protected compute(pass: Pass, x: Tensor): Tensor {
    const stored = pass.read(this.weight), bias = this.bias && pass.read(this.bias);
    const weight = this.offset ? tf.add(stored, this.offset) : stored;
    if (x.shape.at(-1) === weight.size) return normalize(x, this.attrs, weight, bias);
    return tf.reshape(normalize(tf.reshape(x, [-1, weight.size]), this.attrs, weight, bias), x.shape);
  }
}

/** The projected rows that attention mixes, and which of them see which. */
export type AttentionInput = AttentionInputs & { layout: AttentionLayout };

/** The sizes of an attention layer. */
export interface AttentionShape {
  heads: number;
  keyHeads: number;
  headSize: number;
  causal: boolean;
  /** A token sees only those at most this far from it. */
  reach?: number;
  /** What the scores are multiplied by. By default 1/√(head size). */
  scale?: number;
  /** The soft cap on the scores. */
  cap?: number;
}

/** The mixing step of attention, between the projections. `attentionProbabilities` gives its map from its input. */
export class Attention extends Site<AttentionInput> {
  /** Whether the attention kernels compute it from its input alone, so that a method may call them itself. */
  readonly fused: boolean = true;

  constructor(
    name: string,
    readonly shape: AttentionShape,
    parameters: readonly (Parameter | undefined)[] = [],
  ) {
    super("attention", name, parameters);
  }

  /** The layout in which these rows attend to each other. */
  layoutFor({ offsets, positions }: Rows): AttentionLayout {
    const { heads, keyHeads, headSize, causal, reach, scale = headSize ** -0.5, cap } = this.shape;
    const ahead = causal ? 0 : reach;
    return {
      queryOffsets: offsets,
      keyOffsets: offsets,
      visible: ahead === undefined ? undefined : positions.map((position) => position + 1 + ahead),
      window: reach === undefined ? undefined : reach + 1 + ahead!,
      heads,
      keyHeads,
      scale,
      cap,
    };
  }

  protected compute(_pass: Pass, { layout, ...inputs }: AttentionInput, _rows: Rows): Tensor {
    return attend(inputs, layout);
  }
}
