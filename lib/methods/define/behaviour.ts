/**
 * A few numbers that tell whether a user's functions still compute what they did. Their text does not show what
 * they read from outside themselves, such as a helper in another cell or an unseeded random matrix.
 */
import { valuesOf } from "../../gpu/memory.ts";
import { noise, stream } from "../../gpu/noise.ts";
import { Dot } from "../../gpu/ops/update.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Model } from "../../models/model.ts";
import type { Parameter } from "../../models/parameter.ts";
import type { Optimizer } from "../core/parts.ts";
import { DefinedAdapter } from "./adapter.ts";

/**
 * The length of some standard results, and their projection on a seeded direction.
 *
 * @internal
 */
export type Sketch = number[];

/** Well above what two backends differ by. */
const TOLERANCE = 1e-3;

async function sketchOf(results: () => Tensor[]): Promise<Sketch> {
  const [squares, projection] = await valuesOf(() =>
    tf.addN(
      results().map((y, i) => {
        const other = noise(stream(i, "sketch"), y.shape);
        return tf.stack([Dot({ a: y, b: y }, {}), Dot({ a: y, b: other }, {})]);
      }),
    )
  );
  return [Math.sqrt(squares), projection];
}

/** The sketch of a model's defined adapters, if it has any. */
export async function adapterSketch(model: Model): Promise<Sketch | undefined> {
  const defined = model.sites.flatMap(({ adapters }) => adapters).filter((one) =>
    one instanceof DefinedAdapter
  );
  return defined.length > 0 ? await sketchOf(() => defined.map((adapter) => adapter.sample())) : undefined;
}

/** The sketch of a defined step, on the smallest trained tensor of each rank. */
export async function stepSketch(
  { sample }: Optimizer,
  trainable: readonly Parameter[],
): Promise<Sketch | undefined> {
  const smallest = new Map(trainable.toSorted((a, b) => b.size - a.size).map((p) => [p.shape.length, p]));
  return sample && await sketchOf(() => [...smallest.values()].flatMap(sample));
}

/** Whether two sketches are of one function. */
export function sameSketch(a: Sketch, b: Sketch = []): boolean {
  return a.every((value, i) => Object.is(value, b[i]) || Math.abs(value - b[i]) <= TOLERANCE * a[0]);
}
