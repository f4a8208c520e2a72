/** Charts of tensors. Reading one is asynchronous on a GPU, so such a chart is a promise on every backend. */
import { TunebookError } from "../../base/errors.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";

/** Whether a chart was given a tensor in place of numbers. */
export function isTensor(value: unknown): value is Tensor {
  return value instanceof tf.Tensor;
}

/** A tensor's values. The caller may dispose of it while they are being read. */
export async function readTensor(tensor: Tensor, ranks: readonly number[], chart: string): Promise<number[]> {
  if (tensor.isDisposed) {
    throw new TunebookError(
      `Cannot draw the ${chart}: its tensor has been freed; draw it in the callback that made it, or return it from there`,
    );
  }
  if (!ranks.includes(tensor.rank) || tensor.dtype === "string") {
    throw new TunebookError(
      `Cannot draw the ${chart} of a tensor of [${tensor.shape}]: give numbers of rank ${ranks.join(" or ")}`,
    );
  }
  const held = tf.keep(tensor.clone());
  try {
    return Array.from(await held.data());
  } finally {
    held.dispose();
  }
}
