/** Reads a `config.json`. As in `transformers`, a key that the architecture has no use for is ignored. */
import { TunebookError } from "../base/errors.ts";
import { isRecord } from "../base/schemas.ts";
import type { Activation } from "../gpu/ops/activation.ts";

/** What a user may add with no effect: records of origin, settings of heads and of decoding, and dropout, which is always off. */
const HARMLESS = new RegExp(
  `^(${
    String
      .raw`_name_or_path _num_labels _commit_hash _attn_implementation\w* attn_implementation architectures
    model_type transformers_version transformers\.js_config unsloth_\w+ (torch_)?dtype torchscript use_bfloat16
    tf_legacy_loss return_dict\w* output_\w+ use_cache gradient_checkpointing chunk_size_feed_forward
    \w+_token_ids? id2label label2id num_labels problem_type finetuning_task task_specific_params tokenizer_class
    prefix summary_\w+ \w*dropout\w* \w+_pdrop layerdrop initializer_range init_std (max|min)_length do_sample
    early_stopping num_beams num_beam_groups \w+_penalty temperature top_[kp] typical_p \w*no_repeat_ngram_size
    bad_words_ids num_return_sequences remove_invalid_values \w*suppress_tokens`.split(/\s+/).join("|")
  })$`,
);

const ACTIVATIONS = new Map<unknown, Activation>([
  ["gelu", "gelu"],
  ["gelu_new", "geluTanh"],
  ["gelu_fast", "geluTanh"],
  ["gelu_pytorch_tanh", "geluTanh"],
  ["relu", "relu"],
  ["silu", "silu"],
  ["swish", "silu"],
]);

/** Each reader takes the default that `transformers` has, for a key that is absent or null. */
export class Config {
  readonly #unread: Set<string>;

  /**
   * @param added The keys that the user put there. One of these that nothing reads is a mistake, and is refused.
   * @param path Leads to these values, if they lie inside another setting.
   */
  constructor(
    readonly model: string,
    readonly values: Readonly<Record<string, unknown>>,
    added: readonly string[] = [],
    readonly path = "",
  ) {
    this.#unread = new Set(added);
  }

  /** The settings inside one. */
  within(key: string): Config {
    const values = this.take(key) ?? {};
    if (!isRecord(values)) this.refuse(key, "expected an object");
    return new Config(this.model, values, [], `${this.path}${key}.`);
  }

  /** `alias` if it is set, since `transformers` then lets it overrule `key`. */
  either(key: string, alias: string): string {
    this.take(key);
    return this.take(alias) === undefined ? key : alias;
  }

  /** A positive number that null switches off. */
  optional(key: string, fallback?: number): number | undefined {
    if (this.take(key) === undefined) return this.values[key] === null ? undefined : fallback;
    return this.positive(key);
  }

  take(key: string): unknown {
    this.#unread.delete(key);
    return this.values[key] ?? undefined;
  }

  refuse(key: string, fix: string): never {
    const value = JSON.stringify(this.values[key]) ?? "nothing";
    throw new TunebookError(
      `Cannot load "${this.model}": its config sets ${JSON.stringify(this.path + key)} to ` +
        `${value.length > 60 ? `${value.slice(0, 60)}…` : value}; ${fix}`,
    );
  }

  whole(key: string, fallback?: number, least = 1): number {
    const value = (this.take(key) ?? fallback) as number;
    if (Number.isSafeInteger(value) && value >= least) return value;
    return this.refuse(key, `expected a whole number of at least ${least}`);
  }

  positive(key: string, fallback?: number): number {
    const value = (this.take(key) ?? fallback) as number;
    return Number.isFinite(value) && value > 0 ? value : this.refuse(key, "expected a positive number");
  }

  /** A whole number that divides `total`, as heads divide a width. */
  divisor(key: string, fallback: number, total: number): number {
    const value = this.whole(key, fallback);
    return total % value === 0 ? value : this.refuse(key, `expected a divisor of ${total}`);
  }

  flag(key: string, fallback: boolean): boolean {
    const value = this.take(key) ?? fallback;
    return typeof value === "boolean" ? value : this.refuse(key, "expected true or false");
  }

  activation(key: string, fallback: string): Activation {
    return ACTIVATIONS.get(this.take(key) ?? fallback) ??
      this.refuse(key, `only ${[...ACTIVATIONS.keys()].join(", ")} are supported`);
  }

  /** Settings that are supported at one value only. */
  only(supported: Record<string, unknown>): void {
    for (const [key, value] of Object.entries(supported)) {
      const wanted = JSON.stringify(value);
      if (JSON.stringify(this.take(key) ?? value) !== wanted) this.refuse(key, `only ${wanted} is supported`);
    }
  }

  /** Refuses what no architecture here computes, and added keys that were not read, but for `unused` ones. */
  finish(...unused: string[]): void {
    this.only({ add_cross_attention: false, tie_encoder_decoder: false, pruned_heads: {}, is_causal: true });
    if (this.take("per_layer_config") !== undefined) this.only({ per_layer_config: {} });
    if (this.take("quantization_config") !== undefined) {
      this.refuse("quantization_config", "use the model that it was quantised from, or a GGUF file of that");
    }
    for (const key of this.#unread) {
      if ((this.values[key] ?? null) === null || HARMLESS.test(key) || unused.includes(key)) continue;
      this.refuse(key, "this architecture has no such setting, so check its spelling in modelOptions.config");
    }
  }
}

/** A file's config with the user's settings in it, and which of those the file lacks. */
export function withOverrides(
  stored: Readonly<Record<string, unknown>>,
  overrides: Record<string, unknown> = {},
): { config: Record<string, unknown>; addedKeys: string[] } {
  return {
    config: { ...stored, ...overrides },
    addedKeys: Object.keys(overrides).filter((key) => !(key in stored)),
  };
}
