import { TunebookError } from "../../base/errors.ts";
import type { Checkpoint, Tokenizer } from "../checkpoint.ts";
import { Config } from "../config.ts";
import type { Body, Network } from "../network.ts";
import { type Naming, Weights } from "../weights.ts";
import { bert } from "./bert.ts";
import { gpt2 } from "./gpt2.ts";
import { llama } from "./llama.ts";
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
  ["gpt2", { prefix: "transformer", family: "GPT2", build: gpt2 }],
  ["opt", { prefix: "model", family: "OPT", build: opt }],
  ["llama", { prefix: "model", family: "Llama", build: llama }],
  ["qwen2", { prefix: "model", family: "Qwen2", build: llama }],
  ["qwen3", { prefix: "model", family: "Qwen3", build: llama }],
  ["vit", { prefix: "vit", family: "ViT", build: vit, inMemory: vitInMemory }],
]);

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
  const config = new Config(checkpoint.name, checkpoint.config), type = String(checkpoint.config.model_type);
  const architecture = ARCHITECTURES.get(type) ??
    config.refuse("model_type", `only ${[...ARCHITECTURES.keys()].join(", ")} are supported`);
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
