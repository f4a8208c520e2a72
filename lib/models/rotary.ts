import type { Angles } from "../gpu/ops/rotary.ts";
import { tf } from "../gpu/tf.ts";
import type { Config } from "./config.ts";

/** Rotary position embedding: pair j of each head turns by position · frequency j. */
export class Rotary {
  // All the blocks of a pass ask for the same positions.
  readonly #tables = new WeakMap<Int32Array, [cosines: Float32Array, sines: Float32Array]>();

  /**
   * Columns of a head beyond its pairs are not turned, and those that are turned are multiplied by `gain`. The
   * frequencies hold for at most `maxTokens`.
   */
  constructor(
    readonly frequencies: Float32Array,
    readonly headSize: number,
    /** The base of the frequencies, before any scaling. */
    readonly theta: number,
    readonly gain = 1,
    readonly maxTokens = Infinity,
  ) {}

  angles(positions: Int32Array): Angles {
    const half = this.frequencies.length, shape = [positions.length, half];
    if (!this.#tables.has(positions)) {
      const turns = new Float32Array(positions.length * half)
        .map((_, i) => positions[Math.floor(i / half)] * this.frequencies[i % half]);
      this.#tables.set(positions, [
        turns.map((turn) => this.gain * Math.cos(turn)),
        turns.map((turn) => this.gain * Math.sin(turn)),
      ]);
    }
    const [cosines, sines] = this.#tables.get(positions)!;
    return { cosines: tf.tensor(cosines, shape), sines: tf.tensor(sines, shape), headSize: this.headSize };
  }
}

/** Where an architecture departs from Llama. Each pair is the key that older configs have, and its default. */
export interface RotaryDefaults {
  theta?: [key: string, fallback: number];
  /** The share of each head that is turned. Without it, only the whole is accepted. */
  share?: [key: string, fallback: number];
  /** The entry of `rope_parameters` for this kind of layer. */
  layerType?: string;
  /** `rope_scaling` is not for this kind of layer. */
  unscaled?: boolean;
}

/** Reads `rope_parameters`, or the `rope_theta` and `rope_scaling` of older configs. */
export function readRotary(config: Config, headSize: number, defaults: RotaryDefaults = {}): Rotary {
  const { theta: oldTheta = ["rope_theta", 10_000], share: oldShare, layerType, unscaled } = defaults;
  const all = config.within("rope_parameters"), own = layerType ? all.within(layerType) : all;
  const scaling = config.within("rope_scaling");
  const rope = unscaled || Object.keys(scaling.values).length === 0 ? own : scaling;
  config.only({ rope_interleaved: false });
  if (!oldShare) { for (const level of [config, rope]) level.only({ partial_rotary_factor: 1 }); }
  const usual = config.positive(...oldTheta);
  const theta = rope.positive("rope_theta", layerType ? own.positive("rope_theta", usual) : usual);
  const share = rope.positive("partial_rotary_factor", oldShare ? config.positive(...oldShare) : 1);
  const turned = Math.floor(headSize * share);
  if (turned % 2 !== 0 || turned === 0 || turned > headSize) {
    config.refuse(
      share === 1 ? "head_dim" : oldShare![0],
      `an even part of each head must turn, not ${turned} of ${headSize}`,
    );
  }
  const plain = Array.from({ length: turned / 2 }, (_, j) => theta ** (-2 * j / turned));
  const key = rope.either("type", "rope_type");
  if (rope.take(key) === "longrope" || rope.take(key) === "su") {
    return longRope(config, rope, plain, headSize, theta);
  }
  return new Rotary(Float32Array.from(plain, readScaling(rope, key)), headSize, theta);
}

/** Beyond the original context, LongRoPE turns every token of the batch by other factors. Texts stop short of that. */
function longRope(config: Config, rope: Config, plain: number[], headSize: number, theta: number): Rotary {
  const key = "original_max_position_embeddings", factors = rope.take("short_factor") as number[];
  const context = config.whole(key, rope.whole(key, 4096), 2);
  if (!Array.isArray(factors) || factors.length !== plain.length || !factors.every((factor) => factor > 0)) {
    rope.refuse("short_factor", `expected ${plain.length} positive numbers`);
  }
  const stretch = rope.positive("factor", config.whole("max_position_embeddings", context) / context);
  const gain = rope.positive(
    "attention_factor",
    Math.sqrt(1 + Math.log(Math.max(1, stretch)) / Math.log(context)),
  );
  return new Rotary(
    Float32Array.from(plain, (frequency, j) => frequency / factors[j]),
    headSize,
    theta,
    gain,
    context,
  );
}

function readScaling(rope: Config, key: string): (frequency: number) => number {
  const type = rope.take(key) ?? "default";
  if (type === "default") return (frequency) => frequency;
  if (type !== "linear" && type !== "llama3") {
    rope.refuse(key, "only default, linear, llama3 and longrope are supported");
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
