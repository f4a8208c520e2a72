import type { Angles } from "../gpu/ops/rotary.ts";
import { tf } from "../gpu/tf.ts";
import { Config } from "./config.ts";

/** Rotary position embedding: pair j of each head turns by position · frequency j. */
export class Rotary {
  // All the blocks of a pass ask for the same positions.
  readonly #tables = new WeakMap<Int32Array, [cosines: Float32Array, sines: Float32Array]>();

  constructor(readonly frequencies: Float32Array) {}

  angles(positions: Int32Array): Angles {
    const half = this.frequencies.length, shape = [positions.length, half];
    if (!this.#tables.has(positions)) {
      const turns = new Float32Array(positions.length * half)
        .map((_, i) => positions[Math.floor(i / half)] * this.frequencies[i % half]);
      this.#tables.set(positions, [turns.map(Math.cos), turns.map(Math.sin)]);
    }
    const [cosines, sines] = this.#tables.get(positions)!;
    return { cosines: tf.tensor(cosines, shape), sines: tf.tensor(sines, shape) };
  }
}

/** Reads `rope_parameters`, or the `rope_theta` and `rope_scaling` of older configs. */
export function readRotary(config: Config, headSize: number): Rotary {
  const given = ["rope_scaling", "rope_parameters"].filter((key) => config.take(key) !== undefined);
  const key = given[0] ?? "rope_parameters", values = config.take(key) ?? {};
  if (typeof values !== "object") config.refuse(key, "expected an object");
  const rope = new Config(config.model, values as Record<string, unknown>, `${key}.`);
  for (const level of [config, rope]) level.only({ partial_rotary_factor: 1, rope_interleaved: false });
  const theta = rope.positive("rope_theta", config.positive("rope_theta", 10_000));
  const rescale = readScaling(rope);
  rope.finish("type");
  return new Rotary(new Float32Array(headSize / 2).map((_, j) => rescale(theta ** (-2 * j / headSize))));
}

function readScaling(rope: Config): (frequency: number) => number {
  const key = rope.take("rope_type") === undefined ? "type" : "rope_type", type = rope.take(key) ?? "default";
  if (type === "default") return (frequency) => frequency;
  if (type !== "linear" && type !== "llama3") {
    rope.refuse(key, "only default, linear and llama3 are supported");
  }
  const factor = rope.positive("factor");
  if (type === "linear") return (frequency) => frequency / factor;

  // Llama 3 slows the pairs that turn seldom within the original context, and blends towards those that turn often.
  const low = rope.positive("low_freq_factor"), high = rope.positive("high_freq_factor");
  if (high <= low) rope.refuse("high_freq_factor", `expected more than the low factor, ${low}`);
  const context = rope.whole("original_max_position_embeddings");
  return (frequency) => {
    const kept = Math.min(1, Math.max(0, (context * frequency / (2 * Math.PI) - low) / (high - low)));
    return frequency * (kept + (1 - kept) / factor);
  };
}
