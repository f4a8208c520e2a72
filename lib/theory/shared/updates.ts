/** The matrix that an adapter adds to its layer, as its own forward pass computes it. */
import { singularValues } from "../../base/algebra.ts";
import { TunebookError } from "../../base/errors.ts";
import { checked, whole } from "../../base/options.ts";
import { useBackend } from "../../gpu/backend.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { noise, stream } from "../../gpu/noise.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { resolveMethod } from "../../methods/resolve.ts";
import type { Linear } from "../../models/layers.ts";
import { rowPerExample } from "../../models/rows.ts";
import { type Adapter, parametersIn, Pass } from "../../models/site.ts";
import { Chain } from "./chain.ts";

/** ΔWᵀ, [inputs, outputs]: the adapter's output on the identity. */
export function appliedUpdate(
  { inputs, outputs }: Linear,
  adapter: Adapter<Tensor>,
  pass: Pass = new Pass(),
): Promise<Float32Array> {
  return valuesOf(() =>
    adapter.apply(pass, tf.eye(inputs), rowPerExample(inputs), () => tf.fill([inputs, outputs], 0))
  );
}

/** Gives an adapter's factors Gaussian values, since one of them starts at zero. */
export function randomizeFactors(adapter: Adapter<Tensor>, seed: number): void {
  for (const factor of parametersIn(adapter.children ?? [])) {
    factor.assign(noise(stream(seed, factor.name), factor.shape));
  }
}

/**
 * The singular values of the update that an adapter can make to a square layer, with Gaussian factors. They are
 * divided by the largest; those under about 1e-6 are float32 rounding.
 *
 * @param options The method's options, such as `rank`, and the layer's `width` (64) and `seed` (0).
 */
export async function adapterSpectrum(
  method: string,
  options: Record<string, unknown> = {},
): Promise<number[]> {
  const { width: givenWidth = 64, seed: givenSeed = 0, ...own } = options;
  const width = checked("width", whole(64, "", { min: 1, max: 2048 }), givenWidth);
  const seed = checked("seed", whole(0, "", { min: 0 }), givenSeed), { adapt } = resolveMethod(method, own);
  await useBackend();
  using model = Chain.random([width, width], seed);
  await adapt(model, seed);
  const [layer] = model.layers, [adapter] = layer.adapters;
  if (!adapter) {
    throw new TunebookError(`"${method}" adds nothing to a linear layer: name an adapter such as "lora"`);
  }
  randomizeFactors(adapter, seed);
  const values = singularValues(await appliedUpdate(layer, adapter), width);
  return values.map((value) => value / values[0]);
}
