/** Text generation with a key-value cache. */
import * as v from "valibot";
import { TunebookError } from "../base/errors.ts";
import { BOOLEAN, checkOptions, COUNT, type Rule, rule } from "../base/options.ts";
import { yieldToEventLoop } from "../base/pace.ts";
import { Random } from "../base/random.ts";
import { WORDS } from "../base/schemas.ts";
import type { Message } from "../data/dataset.ts";
import { valuesOf } from "../gpu/memory.ts";
import { takeRows } from "../gpu/ops/rows.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import { WordModel } from "./heads/language.ts";
import { Attention, type AttentionInput } from "./layers.ts";
import type { Model } from "./model.ts";
import { encode, packTokens, type Tokens } from "./network.ts";
import { rowPerExample } from "./rows.ts";
import { narrowed, stopIds } from "./sampling.ts";
import { Pass, type Site } from "./site.ts";

/** How text is generated. */
export interface GenerateOptions {
  /** The most tokens to add. By default 64. */
  maxTokens?: number;
  /** What logits are divided by before sampling. By default 0, which takes the likeliest token. Above 0, the limits in the model's `generation_config.json` apply. */
  temperature?: number;
  /** Decides the samples. By default 0. */
  seed?: number;
  /** Aborting returns the text so far. */
  signal?: AbortSignal;
  /** With false, every step reads the whole text again. */
  cache?: boolean;
}

const RULES: Record<keyof GenerateOptions, Rule> = {
  maxTokens: COUNT,
  temperature: rule("a number of at least 0", v.pipe(v.number(), v.finite(), v.minValue(0))),
  seed: COUNT,
  signal: rule("an AbortSignal", v.instance(AbortSignal)),
  cache: BOOLEAN,
};

const CONVERSATION = v.pipe(
  v.array(v.looseObject({ role: WORDS, content: v.string() })),
  v.check((turns) => turns.length > 0 && turns.at(-1)!.role !== "assistant"),
);

/** The keys and values of one sequence so far. Adapters on attention see them all, as they would with no cache. */
export class KeyValueCache implements Disposable {
  readonly #past = new Map<Site, { k: Tensor; v: Tensor }>();

  /** Each run through it must go on from the positions of the one before. */
  readonly pass: Pass = new Pass({
    hook: (site, input, rows, pass) =>
      site.forward(
        pass,
        site instanceof Attention ? this.#extend(site, input as AttentionInput) as typeof input : input,
        rows,
      ),
  });

  #extend(site: Site, input: AttentionInput): AttentionInput {
    const past = this.#past.get(site);
    const [k, v] = (["k", "v"] as const)
      .map((name) => tf.keep(past ? tf.concat([past[name], input[name]]) : input[name].clone()));
    tf.dispose(past);
    this.#past.set(site, { k, v });
    return { q: input.q, k, v, layout: { ...input.layout, keyOffsets: Int32Array.of(0, k.shape[0]) } };
  }

  [Symbol.dispose](): void {
    tf.dispose([...this.#past.values()]);
  }
}

/** Draws from softmax(logits / temperature), given a uniform number. */
export function sampleToken(logits: Float32Array, temperature: number, uniform: number): number {
  const top = logits.reduce((most, logit) => Math.max(most, logit));
  if (!Number.isFinite(top)) {
    throw new TunebookError(`Cannot generate: a logit is ${top}; check the model's weights`);
  }
  if (temperature === 0) return logits.indexOf(top);
  let total = 0;
  const cumulative = Float64Array.from(logits, (logit) => total += Math.exp((logit - top) / temperature));
  return cumulative.findIndex((sum) => sum > uniform * total);
}

function lastToken({ ids, rows }: Tokens): Tokens {
  const one = packTokens([{ ids: [ids.at(-1)!], types: [0] }]);
  return { ...one, rows: { ...one.rows, positions: rows.positions.slice(-1) } };
}

/**
 * Continues a text, or answers a conversation through the model's chat template, and returns the new text. It ends at
 * the model's end marker, at `maxTokens`, or when the model has no more positions. A model that was tuned on prompts
 * and answers writes and cuts the prompt as it did in training.
 */
export async function generate(
  model: Model,
  prompt: string | readonly Message[],
  options: GenerateOptions = {},
): Promise<string> {
  return (await complete(model, prompt, options)).text;
}

/** {@link generate}, which also says whether the prompt was cut. */
export async function complete(
  model: Model,
  prompt: string | readonly Message[],
  options: GenerateOptions,
): Promise<{ text: string; truncated: boolean }> {
  checkOptions("generation option", options, RULES);
  if (typeof prompt !== "string" && !v.is(CONVERSATION, prompt)) {
    throw new TunebookError(
      "Cannot generate: give the prompt as text, or as a list of { role, content } that the assistant has yet to answer",
    );
  }
  if (!(model instanceof WordModel) || model.network.kind !== "decoder") {
    throw new TunebookError(
      `Cannot generate with "${model.name}": use a decoder, such as "smollm2", with its prompt head`,
    );
  }
  const { maxTokens = 64, temperature = 0, seed = 0, signal, cache: caching = true } = options;
  const { network, head, capacity } = model, { tokenizer, weights: { checkpoint } } = network;
  const { ids: given, truncated, end } = await model.opening(prompt);
  if (given.length > capacity) {
    throw new TunebookError(
      `Cannot continue a prompt of ${given.length} tokens: "${model.name}" takes ${capacity}`,
    );
  }
  const ends = [end, tokenizer.special.end, ...stopIds(checkpoint)];
  const random = new Random(seed, "generate"), ids = [...given];
  using cache = new KeyValueCache();
  const pass = caching ? cache.pass : new Pass();
  while (ids.length < given.length + maxTokens && ids.length <= capacity) {
    await yieldToEventLoop();
    if (signal?.aborted) break;
    const all = model.pack([{ ids }]), tokens = caching && ids.length > given.length ? lastToken(all) : all;
    const logits = await valuesOf(() => {
      const hidden = takeRows(encode(pass, network, tokens), Int32Array.of(tokens.ids.length - 1));
      return pass.run(head, { hidden }, rowPerExample(1));
    });
    const next = sampleToken(narrowed(checkpoint, logits, ids, temperature), temperature, random.uniform());
    if (ends.includes(next)) break;
    ids.push(next);
  }
  // Decoded alone, the new tokens would lose their leading space in some tokenizers.
  const before = tokenizer.decode(given), whole = tokenizer.decode(ids);
  const text = whole.startsWith(before)
    ? whole.slice(before.length)
    : tokenizer.decode(ids.slice(given.length));
  return { text, truncated };
}
