import type { Example } from "../../data/dataset.ts";
import { owned } from "../../gpu/memory.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Model } from "../../models/model.ts";
import { fromLoss } from "../../models/own/loss.ts";

/** A model of one vector θ, with a loss for each example. */
export async function modelOf(
  start: number[],
  losses: (theta: Tensor, examples: readonly Example[]) => Tensor,
): Promise<Model> {
  const theta = tf.tensor(start);
  using _ = owned(theta);
  const source = fromLoss({ theta }, ({ theta }, examples) => losses(theta, examples));
  return await source.load({ name: "made up", task: "regression", labels: [] }, 0);
}
