/** One attention layer with the map that trains, on one Gaussian sequence. */
import { readOptions } from "../../base/options.ts";
import { noise, stream } from "../../gpu/noise.ts";
import { linear } from "../../gpu/ops/linear.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { AttentionMap } from "../../methods/lorada/map.ts";
import { MAP_OPTIONS, type MapOptions } from "../../methods/lorada/options.ts";
import { Attention } from "../../models/layers.ts";
import { Parameter } from "../../models/parameter.ts";
import { packRows } from "../../models/rows.ts";
import { Pass } from "../../models/site.ts";

/** The map's defaults with Gaussian factors, and then `given`. */
export function gaussianMap(given: Partial<MapOptions>): MapOptions {
  return readOptions("lorada", MAP_OPTIONS, { mapStart: "gaussian", ...given }) as unknown as MapOptions;
}

/** An encoder layer's sizes. */
export interface LayerSizes {
  tokens: number;
  headSize: number;
  heads?: number;
}

/** The inputs X, the three projections, and a direction along which the loss is linear in the output. */
export class MappedLayer implements Disposable {
  readonly site: Attention;
  readonly adapter: AttentionMap;
  readonly weights: Record<"query" | "key" | "value", Parameter>;
  readonly x: Tensor;
  readonly direction: Tensor;

  constructor({ tokens, headSize, heads = 1 }: LayerSizes, options: Partial<MapOptions>, seed: number) {
    const width = heads * headSize;
    const weight = (name: string): Parameter =>
      new Parameter(name, noise(stream(seed, name), [width, width], width ** -0.5), "backbone");
    this.site = new Attention("attention", { heads, keyHeads: heads, headSize, causal: false });
    this.adapter = new AttentionMap(this.site, gaussianMap({ mapWindow: tokens, ...options }), seed);
    this.site.adapters.push(this.adapter);
    this.weights = { query: weight("query"), key: weight("key"), value: weight("value") };
    [this.x, this.direction] = ["x", "direction"].map((name) => noise(stream(seed, name), [tokens, width]));
  }

  project(pass: Pass): { q: Tensor; k: Tensor; v: Tensor } {
    const [q, k, v] = Object.values(this.weights).map((weight) => linear(this.x, pass.read(weight)));
    return { q, k, v };
  }

  /** The layer as models run it. `sharpness` multiplies the logits, and `v` replaces the values. */
  output(pass: Pass, { sharpness = 1, v }: { sharpness?: number; v?: Tensor } = {}): Tensor {
    const { heads, keyHeads, headSize } = this.site.shape, rows = packRows([this.x.shape[0]]);
    const scale = sharpness * headSize ** -0.5, { offsets } = rows;
    const layout = { queryOffsets: offsets, keyOffsets: offsets, heads, keyHeads, scale };
    return pass.run(this.site, { ...this.project(pass), ...v && { v }, layout }, rows);
  }

  /** S on the tokens that the window covers: [heads, k, k]. */
  map(pass: Pass = new Pass()): Tensor {
    const span = { first: 0, slots: Math.min(this.x.shape[0], this.adapter.options.mapWindow) };
    return this.adapter.map(pass, span, span);
  }

  /** The layer as the paper writes it (Eq. 1 and 12 to 15), which forms P̂. With no `map` it is the plain layer. */
  printed(pass: Pass, map?: Tensor): { attention: Tensor; output: Tensor } {
    const { heads, headSize } = this.site.shape, tokens = this.x.shape[0];
    const [q, k, v] = Object.values(this.project(pass))
      .map((x) => tf.transpose(tf.reshape(x, [tokens, heads, headSize]), [1, 0, 2]));
    let attention = tf.softmax(tf.mul(tf.matMul(q, k, false, true), headSize ** -0.5));
    if (map) {
      const side = map.shape[1]!, rest = tokens - side;
      if (rest === 0) attention = tf.add(attention, map);
      else {
        const [top, bottom] = tf.split(attention, [side, rest], 1),
          [corner, right] = tf.split(top, [side, rest], 2);
        attention = tf.concat([tf.concat([tf.add(corner, map), right], 2), bottom], 1);
      }
    }
    return { attention, output: tf.reshape(tf.transpose(tf.matMul(attention, v), [1, 0, 2]), [tokens, -1]) };
  }

  [Symbol.dispose](): void {
    for (const parameter of [...this.adapter.parameters, ...Object.values(this.weights)]) parameter.dispose();
    tf.dispose([this.x, this.direction]);
  }
}

/** The largest size of an entry. */
export function largest(values: Float32Array): number {
  return values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
}
