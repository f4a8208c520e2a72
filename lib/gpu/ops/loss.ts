import { defineKernel, type Kernel } from "../kernel.ts";
import { withGradient } from "../tape.ts";
import { type Tensor, tf } from "../tf.ts";
import { checkIndices } from "./rows.ts";

/** −log softmax(logits)[target] for each row or, when `dy` is given, its gradient for the logits. */
export const CrossEntropy: Kernel<{ logits: Tensor; dy?: Tensor }, { targets: Int32Array }> = defineKernel(
  "CrossEntropy",
  ({ logits, dy }, { targets }) => {
    const classes = tf.range(0, logits.shape[1]!, 1, "int32");
    const chosen = tf.cast(tf.equal(tf.tensor2d(targets, [targets.length, 1], "int32"), classes), "float32");
    if (dy) return tf.mul(tf.sub(tf.softmax(logits), chosen), tf.reshape(dy, [-1, 1]));
    return tf.neg(tf.sum(tf.mul(tf.logSoftmax(logits), chosen), 1));
  },
);

/** The cross-entropy of each row of [rows, classes] logits against its target class. */
export function crossEntropy(logits: Tensor, targets: Int32Array): Tensor {
  if (logits.rank !== 2 || logits.shape[0] !== targets.length) {
    throw new RangeError(`Cannot score logits of [${logits.shape}] against ${targets.length} targets`);
  }
  checkIndices(targets, logits.shape[1]!, "class");
  return withGradient({ logits }, () => CrossEntropy({ logits }, { targets }), () => ({
    save: { logits },
    backward: (dy, saved) => ({ logits: CrossEntropy({ logits: saved.logits, dy }, { targets }) }),
  }));
}
