/** What the tests of MeZO and guided ZO share. */
import type { Values } from "../../lib/base/algebra.ts";
import { noiseAt, stream } from "../../lib/gpu/noise.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import { Surface } from "../../lib/theory/shared/surface.ts";
import { train } from "../../lib/train/train.ts";
import { TINY_MLP } from "../support/tiny.ts";

/** Three tensors of one shape, at zero. */
export const threeTensors = () => new Surface(...[0, 1, 2].map(() => new Float32Array(8)));

/** The direction of a seed on those tensors, from the definition of the noise. */
export function direction(seed: string | number) {
  return Float64Array.from({ length: 24 }, (_, i) => noiseAt(stream(seed, `x.${i >> 3}`), i % 8));
}

/** A loss that gives these values in turn, and notes where it was asked. */
export function scripted(values: number[]) {
  const points: Values[] = [];
  return { points, loss: (x: Values) => values[points.push(x) - 1] };
}

export const estimatorOf = (method: string, options = {}) => resolveMethod(method, options).estimate;

export function assertNear(actual: ArrayLike<number>, expected: ArrayLike<number>, tolerance = 1e-5) {
  const scale = Math.max(...Array.from(expected, Math.abs));
  const gap = Math.max(...Array.from(expected, (value, i) => Math.abs(value - actual[i])));
  if (actual.length !== expected.length || !(gap <= tolerance * scale)) {
    throw new Error(`Off by ${gap} at a scale of ${scale}`);
  }
}

/** A run's peak bytes beyond the weights, in copies of the largest tensor, on an MLP of 128×128 layers. */
export async function spareCopies(method: string, depth: number, options = {}) {
  const model = { name: "deep", load: () => new Mlp([16, ...Array(depth).fill(128), 2], 0) };
  const data = { ...TINY_MLP.data, test: TINY_MLP.data.test.slice(0, 2) };
  const { peakBytes, memory } = await train({
    model,
    data,
    method,
    steps: 3,
    options: { batchSize: 2, ...options },
  });
  return (peakBytes - memory.weights) / (4 * 128 * 128);
}

/** Every trained value of a run. */
export function weightsOf({ snapshot }: Awaited<ReturnType<typeof train>>) {
  return [...snapshot.trained.values()].flatMap(({ values }) => [...values]);
}
