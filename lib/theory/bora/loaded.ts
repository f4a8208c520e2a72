/** The adapters that train, loaded with given factors. */
import { transpose, type Values } from "../../base/algebra.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { resolveMethod } from "../../methods/resolve.ts";
import { Chain } from "../shared/chain.ts";
import { appliedUpdate } from "../shared/updates.ts";
import type { Factors } from "./reference.ts";

/** Float32 errors of a few dozen roundings, relative to the whole matrix, stay far below this. */
export const FLOAT32_TOLERANCE = 1e-5;

/**
 * The update [m, n] of a method with these A and B and a scale of 1, as its forward pass applies it and as it is
 * merged. For BoRA, `sigma` gives σ.
 */
export async function updateOf(
  method: string,
  options: Record<string, unknown>,
  { outputs, inputs, rank, a, b }: Factors,
  sigma?: Values,
): Promise<{ applied: Values; merged: Values }> {
  using model = Chain.random([inputs, outputs], 0);
  await resolveMethod(method, { rank, alpha: rank, ...options }).adapt(model, 0);
  const [layer] = model.layers, [adapter] = layer.adapters;
  const [down, up] = adapter.children!.map((site) => site.ownParameters[0]);
  const upload = (values: Values, shape: number[]): Tensor => tf.tensor(Float32Array.from(values), shape);
  // A is stored by blocks of columns.
  const byBlock = (): Tensor =>
    tf.transpose(upload(a, [rank, inputs / down.shape.at(-1)!, down.shape.at(-1)!]), [1, 0, 2]);
  down.assign(tf.tidy(() => tf.reshape(byBlock(), down.shape)));
  up.assign(upload(b, up.shape));
  if (sigma) adapter.parameters![0].assign(upload(sigma, adapter.parameters![0].shape));
  return {
    applied: transpose(await appliedUpdate(layer, adapter), inputs),
    merged: await valuesOf(() => adapter.weightChange!()),
  };
}
