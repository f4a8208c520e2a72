/** Turns text into the token ids that `transformers` gives. */
export interface Tokenizer {
  /** With `special` (the default) the model's own markers are added, such as [CLS] and [SEP]. */
  encode(text: string, options?: { pair?: string; special?: boolean; maxTokens?: number }): Encoding;
  decode(ids: readonly number[]): string;
  /** The ids of the markers that this vocabulary has. */
  readonly special: { mask?: number; begin?: number; end?: number; pad?: number };
  /** How the model writes a conversation. Absent from a model that has no chat template. */
  readonly chat?: ChatFormat;
}

/**
 * A chat template, with the special tokens that it may name.
 *
 * @internal
 */
export interface ChatFormat {
  /** Jinja source. */
  readonly template: string;
  /** The text of each, by its variable's name, such as `eos_token`. */
  readonly tokens: Readonly<Record<string, string>>;
}

/** One tokenised text or pair. */
export interface Encoding {
  ids: number[];
  /** The segment of each token: 0, or 1 in the second text of a BERT pair. */
  types: number[];
  /** Tokens were cut to fit `maxTokens`. The markers always stay. */
  truncated: boolean;
}

/** A floating-point tensor as its file holds it. */
export interface FileTensor {
  readonly shape: readonly number[];
  /** A key of `FORMATS`, such as "BF16". */
  readonly format: string;
  /** Fills `bytes` with the tensor's own, from its byte `start` on. */
  readInto(bytes: Uint8Array, start: number): Promise<void>;
}

/**
 * The contents of the files that say how a model is used, where it has them.
 *
 * @internal
 */
export interface Companions {
  /** `generation_config.json` */
  generation?: Readonly<Record<string, unknown>>;
  /** `preprocessor_config.json` */
  preprocessor?: Readonly<Record<string, unknown>>;
  /** The config of Sentence Transformers' pooling. */
  pooling?: Readonly<Record<string, unknown>>;
}

/** Pretrained weights under their Hugging Face names and layouts, whatever file format holds them. */
export interface Checkpoint {
  /** The name, folder or hub id that was asked for. */
  readonly name: string;
  /** The contents of `config.json`. */
  readonly config: Readonly<Record<string, unknown>>;
  /** The keys of `config` that the user added. */
  readonly addedKeys?: readonly string[];
  readonly companions?: Companions;
  /** For a model from the hub, the reference that names the very commit. */
  readonly pinned?: string;
  /** The shape of every floating-point tensor. */
  readonly shapes: ReadonlyMap<string, readonly number[]>;
  /** Only this many blocks, from the first, are to be built, and no head that scores words is to be read. */
  readonly firstBlocks?: number;
  /** Reads one tensor as float32. */
  read(name: string): Promise<Float32Array>;
  /** One tensor as it is stored. Absent from made-up weights. */
  stored?(name: string): FileTensor | undefined;
  /** Throws if the checkpoint comes with no tokenizer. */
  tokenizer(): Promise<Tokenizer>;
  /** Writes the tokenizer's files into `folder`, for `transformers` to load. Absent from made-up weights. */
  saveTokenizer?(folder: string): Promise<void>;
  /** The contents of those files. */
  tokenizerFiles?(): Promise<Record<"definition" | "settings", Record<string, unknown>>>;
  /** A digest of the weights, the same wherever they are stored, for telling base models apart. */
  fingerprint(): Promise<string>;
}
