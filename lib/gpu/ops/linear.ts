/** Linear layers, with weights as Hugging Face stores them: [out, in], or [groups, out, in] when block-diagonal. */
import { capabilities } from "../capabilities.ts";
import { defineKernel, type Inputs, type Kernel } from "../kernel.ts";
import { roundsProducts, roundToBfloat16 } from "../precision.ts";
import { untaped, withGradient } from "../tape.ts";
import { type Tensor, tf } from "../tf.ts";

/** [rows, groups · width] → [groups, rows, width] */
export function splitGroups(x: Tensor, groups: number): Tensor {
  const rows = x.shape[0];
  if (groups === 1) return tf.reshape(x, [1, rows, x.shape[1]!]);
  return tf.transpose(tf.reshape(x, [rows, groups, x.shape[1]! / groups]), [1, 0, 2]);
}

function groupedProduct(x: Tensor, weight: Tensor, transpose: boolean): Tensor {
  if (weight.rank === 2) return tf.matMul(x, weight, false, transpose);
  const parts = tf.matMul(splitGroups(x, weight.shape[0]), weight, false, transpose);
  return tf.reshape(tf.transpose(parts, [1, 0, 2]), [x.shape[0], -1]);
}

/** With `rounded`, a backend that has bfloat16 multiplies in it. Call such a kernel through {@link product}. */
export interface Rounding {
  rounded?: boolean;
}

/** Runs one of the three kernels below. With `rounded`, a backend with no bfloat16 is given rounded operands. */
export function product<In extends Inputs, Attrs extends Rounding>(
  kernel: Kernel<In, Attrs>,
  inputs: In,
  attrs: Attrs,
): Tensor {
  if (!attrs.rounded || capabilities().multipliesBfloat16) return kernel(inputs, attrs);
  return untaped(() =>
    tf.tidy(() => {
      const operands = Object.entries(inputs).map((
        [name, x],
      ) => [name, name === "bias" ? x : roundToBfloat16(x!)]);
      return kernel(Object.fromEntries(operands), { ...attrs, rounded: false });
    })
  );
}

/** x·Wᵀ + b */
export const Linear: Kernel<{ x: Tensor; weight: Tensor; bias?: Tensor }, Rounding> = defineKernel(
  "Linear",
  ({ x, weight, bias }) =>
    bias ? tf.add(groupedProduct(x, weight, true), bias) : groupedProduct(x, weight, true),
);

/** dy·W */
export const LinearInputGradient: Kernel<{ dy: Tensor; weight: Tensor }, Rounding> = defineKernel(
  "LinearInputGradient",
  ({ dy, weight }) => groupedProduct(dy, weight, false),
);

/** dyᵀ·x, in the weight's `shape`. */
export const LinearWeightGradient: Kernel<{ dy: Tensor; x: Tensor }, Rounding & { shape: number[] }> =
  defineKernel(
    "LinearWeightGradient",
    ({ dy, x }, { shape }) =>
      shape.length === 2
        ? tf.matMul(dy, x, true, false)
        : tf.matMul(splitGroups(dy, shape[0]), splitGroups(x, shape[0]), true, false),
  );

/** base + scale · left·rightᵀ, for matrices or stacks of them. With `overwrite` it may take the buffer of `base`. */
export const AddProduct: Kernel<
  { base: Tensor; left: Tensor; right: Tensor },
  { scale: number; overwrite?: boolean }
> = defineKernel(
  "AddProduct",
  ({ base, left, right }, { scale }) => tf.add(base, tf.matMul(tf.mul(left, scale), right, false, true)),
);

/** x·Wᵀ + b for x of [rows, in]. The input is kept for the backward pass only if the weight is trained. */
export function linear(x: Tensor, weight: Tensor, bias?: Tensor): Tensor {
  const shape = weight.shape, groups = shape.length === 3 ? shape[0] : 1;
  if (
    x.rank !== 2 || x.shape[1] !== groups * shape.at(-1)! || (bias && bias.size !== groups * shape.at(-2)!)
  ) {
    throw new RangeError(
      `Cannot apply a weight of [${shape}] and a bias of [${bias?.shape ?? ""}] to [${x.shape}]`,
    );
  }
  const rounded = roundsProducts(shape);
  return withGradient(
    { x, weight, bias },
    () => product(Linear, { x, weight, bias }, { rounded }),
    (wanted) => ({
      save: { x: wanted.weight && x, weight: wanted.x && weight },
      backward: (dy, saved) => ({
        x: wanted.x && product(LinearInputGradient, { dy, weight: saved.weight }, { rounded }),
        weight: wanted.weight && product(LinearWeightGradient, { dy, x: saved.x }, { shape, rounded }),
        bias: wanted.bias && tf.sum(dy, 0),
      }),
    }),
  );
}
