/** Turns a search's probes into prompts: e(T) + A·z, or the tokens nearest to that (Eq. 22). */
import { checkRoom } from "../../gpu/backend.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { noise, stream } from "../../gpu/noise.ts";
import { linear } from "../../gpu/ops/linear.ts";
import { unitRows } from "../../gpu/ops/norm.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { range } from "../../models/rows.ts";
import type { Probe } from "./search.ts";
import type { Prompt } from "./service.ts";
import type { Space } from "./space.ts";

/** A prompt for a model in this process. Its offsets are left to the device, so that none is read back. */
export interface DevicePrompt extends Prompt {
  /** `all` makes the offsets of a probe's prompts, [prompts · tokens, width]. This one's start at row `first`. */
  pending?: { all(): Tensor; first: number };
}

/** It holds A, which is drawn from the seed and so is never saved. */
export class Projector implements Disposable {
  #projection?: Tensor;
  #directions?: Tensor;

  /** With `onDevice`, prompts have `pending` in place of `offsets`, and last only as long as the projector. */
  constructor(readonly space: Space, readonly onDevice: boolean = false) {}

  /** One prompt for each of the probe's points. */
  async prompts({ choices = this.space.start, points }: Probe): Promise<DevicePrompt[]> {
    const { vocabulary, table } = this.space, tokens = choices.map((at) => vocabulary[at]);
    if (!points) return [{ tokens }];
    const { width } = this.space.projection!, positions = tokens.length, size = positions * width;
    const all = (): Tensor => tf.reshape(this.#project(points, size), [-1, width]);
    if (this.onDevice && !table) {
      return points.map((_, k) => ({ tokens, pending: { all, first: k * positions } }));
    }
    const offsets = await valuesOf(all); // [points, positions, width]
    if (!table) {
      const row = (at: number): number[] => Array.from(offsets.subarray(at * width, (at + 1) * width));
      return points.map((_, k) => ({ tokens, offsets: range(k * positions, (k + 1) * positions).map(row) }));
    }
    const vectors = offsets.map((value, at) =>
      value + table.values[choices[Math.floor(at / width) % positions] * width + at % width]
    );
    const nearest = await this.#nearest(vectors, width);
    return points.map((_, k) => ({ tokens: nearest.slice(k * positions, (k + 1) * positions) }));
  }

  #project(points: readonly Float64Array[], size: number): Tensor {
    const { seed, projection, shift } = this.space, dimensions = points[0].length;
    if (!this.#projection) {
      checkRoom("the prompt's projection", 4 * size * dimensions);
      this.#projection = tf.keep(
        noise(stream(seed, "prompt projection"), [size, dimensions], projection!.deviation),
      );
    }
    const z = new Float32Array(points.length * dimensions);
    points.forEach((point, k) => z.set(point, k * dimensions));
    const offsets = linear(tf.tensor(z, [points.length, dimensions]), this.#projection);
    return shift ? tf.add(offsets, shift) : offsets;
  }

  /** The token of the highest cosine to each vector. */
  async #nearest(vectors: Float32Array, width: number): Promise<number[]> {
    const { vocabulary, table } = this.space, size = vocabulary.length, count = vectors.length / width;
    this.#directions ??= tf.tidy(() => unitRows(tf.tensor(table!.values, [size, width])));
    const scores = await valuesOf(() => linear(tf.tensor(vectors, [count, width]), this.#directions!));
    return range(0, count).map((row) => {
      const own = scores.subarray(row * size, (row + 1) * size);
      return vocabulary[own.reduce((best, score, at) => score > own[best] ? at : best, 0)];
    });
  }

  [Symbol.dispose](): void {
    this.#projection?.dispose();
    this.#directions?.dispose();
  }
}
