/** A model with real sites and shapes but no values, built by the code that builds real ones. */
import { storedBytes, type StoredFormat } from "../../gpu/formats.ts";
import type { Tensor } from "../../gpu/tf.ts";
import { architectureOf } from "../../models/architectures/catalogue.ts";
import type { Checkpoint } from "../../models/checkpoint.ts";
import { ImageClassifier, PooledHead, TextClassifier } from "../../models/heads/classifier.ts";
import { LanguageModel } from "../../models/heads/language.ts";
import { Linear } from "../../models/layers.ts";
import type { Network } from "../../models/network.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import { Parameter, type ParameterRole } from "../../models/parameter.ts";
import { BYTE_TOKENIZER } from "../../models/random.ts";
import { keptFormat, type TensorOptions, Weights } from "../../models/weights.ts";
import type { ModelDescription } from "./config.ts";

/** Each block is built, so a mistyped depth must not be. */
const MOST_BLOCKS = 4096;

/** What a config says of weights that are not at hand. */
const CONFIG_FORMATS: Record<string, string> = { bfloat16: "BF16", float16: "F16" };

class ShapeOnly extends Parameter {
  constructor(name: string, shape: number[], role: ParameterRole, readonly format: StoredFormat = "F32") {
    super(name, { shape, size: shape.reduce((size, side) => size * side, 1) } as Tensor, role);
  }

  override get bytes(): number {
    return storedBytes(this.format, this.size);
  }

  override get tensor(): Tensor {
    throw new Error(`"${this.name}" has no values: a plan may read only shapes`);
  }
}

class NoWeights extends Weights {
  override has(): boolean {
    return true;
  }

  override parameter(
    name: string,
    shape: number[],
    { role = "backbone", name: stored = name, transposed }: TensorOptions = {},
  ): Promise<Parameter> {
    const { config } = this.checkpoint, key = this.find(stored);
    const format = key
      ? this.checkpoint.stored!(key)!.format
      : CONFIG_FORMATS[String(config.dtype ?? config.torch_dtype)];
    return Promise.resolve(new ShapeOnly(name, shape, role, keptFormat({ format, shape }, transposed)));
  }
}

/** With `classes`, a new layer that every method trains. Without, two fixed rows, as class descriptions give. */
function pooledHead({ width, closing, kind, classifier }: Network, classes?: number): PooledHead {
  const weight = new ShapeOnly("classifier.weight", [classes ?? 2, width], classes ? "head" : "fixed");
  const bias = classes && classifier.bias ? new ShapeOnly("classifier.bias", [classes], "head") : undefined;
  const pooling = ({ encoder: "mean", decoder: "last", vision: "first" } as const)[kind];
  return new PooledHead(new Linear("classifier", weight, bias), !classes, { closing, pooling });
}

/** The model of a config. A decoder predicts words unless `classes` is given. It needs no disposal. */
export async function outlineModel(
  name: string,
  described: ModelDescription,
  classes?: number,
): Promise<NetworkModel> {
  const { config, type, architecture } = architectureOf({ ...described, name });
  for (const key of ["num_hidden_layers", "n_layer", "n_layers"]) {
    if (Number(config.values[key]) > MOST_BLOCKS) config.refuse(key, `expected at most ${MOST_BLOCKS}`);
  }
  const weights = new NoWeights(
    { shapes: new Map(), ...described, name } as Checkpoint,
    architecture,
  );
  const body = await architecture.build(config, weights), { kind, maxTokens } = body;
  const network = { ...body, architecture: type, tokenizer: BYTE_TOKENIZER, weights };
  if (kind === "decoder" && !classes) {
    return new LanguageModel(name, network, await body.words!.load(), maxTokens);
  }
  return new (kind === "vision" ? ImageClassifier : TextClassifier)(
    name,
    network,
    pooledHead(network, classes),
    maxTokens,
  );
}
