import { TunebookError } from "../../base/errors.ts";
import type { Checkpoint, Tokenizer } from "../checkpoint.ts";
import { Config } from "../config.ts";
import type { Body, Network } from "../network.ts";
import { type Naming, Weights } from "../weights.ts";
import { bert } from "./bert.ts";
import { deberta } from "./deberta.ts";
import { distilbert } from "./distilbert.ts";
import { gemma } from "./gemma.ts";
import { gpt2 } from "./gpt2.ts";
import { gptNeox, neoxInMemory } from "./gpt_neox.ts";
import { llama } from "./llama.ts";
import { modernbert } from "./modernbert.ts";
import { opt } from "./opt.ts";
import { vit, vitInMemory } from "./vit.ts";

interface Architecture extends Naming {
  /** Reads the whole config, and only then the weights. */
  build(config: Config, weights: Weights): Promise<Body>;
}

/** Every architecture, by its `model_type`. */
export const ARCHITECTURES: ReadonlyMap<string, Architecture> = new Map([
  ["bert", { prefix: "bert", family: "Bert", build: bert }],
  ["roberta", { prefix: "roberta", family: "Roberta", build: bert }],
  ["xlm-roberta", { prefix: "roberta", family: "XLMRoberta", build: bert }],
  ["distilbert", { prefix: "distilbert", family: "DistilBert", build: distilbert }],
  ["modernbert", { prefix: "model", family: "ModernBert", build: modernbert }],
  ["deberta-v2", { prefix: "deberta", family: "DebertaV2", build: deberta }],
  ["gpt_neox", { prefix: "gpt_neox", family: "GPTNeoX", build: gptNeox, inMemory: neoxInMemory }],
  ["gpt2", { prefix: "transformer", family: "GPT2", build: gpt2 }],
  ["opt", { prefix: "model", family: "OPT", build: opt }],
  ["llama", { prefix: "model", family: "Llama", build: llama }],
  ["qwen2", { prefix: "model", family: "Qwen2", build: llama }],
  ["qwen3", { prefix: "model", family: "Qwen3", build: llama }],
  ["mistral", { prefix: "model", family: "Mistral", build: llama }],
  ["phi3", { prefix: "model", family: "Phi3", build: llama }],
  ["gemma2", { prefix: "model", family: "Gemma2", build: gemma }],
  ["gemma3_text", { prefix: "model", family: "Gemma3Text", build: gemma }],
  ["vit", { prefix: "vit", family: "ViT", build: vit, inMemory: vitInMemory }],
]);

/** The classes that are encoder-decoders whether or not their config says so. */
const ENCODER_DECODER = /^(u?m?t5|longt5|m?bart|marian|pegasus|m2m_100|whisper|t5gemma2?|encoder-decoder)$/;

/** A checkpoint's config, and the architecture that it names. */
export function architectureOf(
  { name, config: values, addedKeys }: Pick<Checkpoint, "name" | "config" | "addedKeys">,
): { config: Config; type: string; architecture: Architecture } {
  const config: Config = new Config(name, values, addedKeys), type = String(values.model_type);
  const flagged = config.take("is_encoder_decoder") === true;
  if (flagged || ENCODER_DECODER.test(type)) {
    config.refuse(
      flagged && ARCHITECTURES.has(type) ? "is_encoder_decoder" : "model_type",
      "that is an encoder-decoder, which is not supported: to write text use a decoder, such as " +
        '"Qwen/Qwen3-0.6B", and to classify it an encoder, such as "roberta-base"',
    );
  }
  const architecture = ARCHITECTURES.get(type) ??
    config.refuse("model_type", `only ${[...ARCHITECTURES.keys()].join(", ")} are supported`);
  return { config, type, architecture };
}

/** Ends a build at its first tensor, by when the whole config has been read. */
class Unread extends Weights {
  override parameter(): Promise<never> {
    return Promise.reject(this);
  }
}

/** Refuses a config or a tokenizer that {@link loadNetwork} would refuse. It needs no weights. */
export async function checkNetwork(checkpoint: Checkpoint): Promise<void> {
  const { config, type, architecture } = architectureOf(checkpoint),
    weights = new Unread(checkpoint, architecture);
  await architecture.build(config, weights).catch((reason) => reason === weights || Promise.reject(reason));
  if (type !== "vit") await checkpoint.tokenizer();
}

function noTokenizer(name: string): Tokenizer {
  const refuse = (): never => {
    throw new TunebookError(
      `Cannot give text to "${name}", which reads images: use a model such as "minilm"`,
    );
  };
  return { encode: refuse, decode: refuse, special: {} };
}

/** Builds a checkpoint's network. With `randomSeed` the weights are drawn, and not read. */
export async function loadNetwork(
  checkpoint: Checkpoint,
  randomSeed?: number,
  onLoaded?: Weights["onLoaded"],
): Promise<Network> {
  const { config, type, architecture } = architectureOf(checkpoint);
  const random = randomSeed === undefined ? undefined : {
    seed: randomSeed,
    deviation: config.positive(type === "opt" ? "init_std" : "initializer_range", 0.02),
  };
  const weights = new Weights(checkpoint, architecture, random, onLoaded);
  try {
    const body = await architecture.build(config, weights);
    const tokenizer = body.kind === "vision" ? noTokenizer(checkpoint.name) : await checkpoint.tokenizer();
    return { ...body, architecture: type, tokenizer, weights };
  } catch (error) {
    weights.discard();
    throw error;
  }
}
