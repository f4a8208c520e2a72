/** A tuned decoder as one GGUF file, for llama.cpp and Ollama. */
import { basename, dirname } from "node:path";
import { TunebookError } from "../../base/errors.ts";
import { BOOLEAN, checkOptions, choice, rule } from "../../base/options.ts";
import { expandHome } from "../../base/paths.ts";
import { WORDS } from "../../base/schemas.ts";
import type { Block } from "../../models/blocks.ts";
import { stat } from "../../models/files/disk.ts";
import { isGguf } from "../../models/files/folder.ts";
import { ggufName } from "../../models/files/gguf.ts";
import { ggufVocabulary } from "../../models/files/gguf_vocabulary.ts";
import { type GgufTensor, type GgufValue, writeGgufFile } from "../../models/files/gguf_writer.ts";
import type { TokenizerFiles } from "../../models/files/tokenizer_files.ts";
import { WordHead } from "../../models/heads/words.ts";
import type { Model } from "../../models/model.ts";
import { NetworkModel } from "../../models/network_model.ts";
import { stopIds } from "../../models/sampling.ts";
import { unwritable, type WriteOptions } from "../saving/folder.ts";
import type { TrainedRun } from "../trained.ts";
import { mergedWeights } from "./merged.ts";

/**
 * How a GGUF file is saved.
 *
 * @internal
 */
export interface GgufOptions extends WriteOptions {
  /** The number type of the matrices. By default "F16"; "Q8_0" takes about half as much. */
  type?: "F16" | "Q8_0";
  /** The task whose adapter is merged, in a run that has one for each. */
  taskName?: string;
}

const RULES = {
  type: choice(["F16", "Q8_0"], "The number type"),
  overwrite: BOOLEAN,
  taskName: rule("a task's name", WORDS),
};

/** What llama.cpp calls each architecture, and each type of file. */
const ARCHITECTURES = new Map([["llama", "llama"], ["mistral", "llama"], ["qwen2", "qwen2"], [
  "qwen3",
  "qwen3",
]]);
const FILE_TYPES = { F16: 1, Q8_0: 7 };

/** For Llama, llama.cpp rotates rows 2i and 2i + 1 of a head together, and not rows i and i + size/2. */
function joinPairs(values: Float32Array, rows: number, headSize: number): Float32Array {
  const width = values.length / rows, result = new Float32Array(values.length);
  for (let row = 0; row < rows; row++) {
    const within = row % headSize, from = row - within + (within >> 1) + (within & 1) * headSize / 2;
    result.set(values.subarray(from * width, (from + 1) * width), row * width);
  }
  return result;
}

/** The architecture's own metadata, and what each rotary frequency is divided by where that is not one factor. */
function settingsOf(
  { network }: NetworkModel,
  architecture: string,
  refuse: (problem: string) => never,
): { settings: Record<string, GgufValue>; divisors?: Float32Array } {
  const blocks = network.blocks as Block[], { layers, wiring: { rotary } } = blocks[0];
  const { heads, keyHeads, headSize } = layers.attention.shape, { theta, frequencies, gain } = rotary!;
  const divisors = frequencies.map((frequency, j) => theta ** (-2 * j / headSize) / frequency);
  const isLinear = divisors.every((divisor) => Math.abs(divisor / divisors[0] - 1) < 1e-6);
  if (gain !== 1 || !isLinear && architecture !== "llama") refuse("llama.cpp lacks its scaling of positions");
  if (layers.feedForward.activation !== "silu") refuse("llama.cpp knows this architecture only with SiLU");
  // llama.cpp gives these architectures no window, so they are right only for texts that fit into it.
  const windows = blocks.map(({ layers }) => (layers.attention.shape.reach ?? Infinity) + 1);
  const settings = {
    "block_count": blocks.length,
    "context_length": Math.min(network.maxTokens, ...windows),
    "embedding_length": network.width,
    "feed_forward_length": layers.feedForward.layers.up.outputs,
    "attention.head_count": heads,
    "attention.head_count_kv": keyHeads,
    "attention.key_length": headSize,
    "attention.value_length": headSize,
    "attention.layer_norm_rms_epsilon": { float: layers.feedForwardNorm.attrs.epsilon },
    "rope.dimension_count": headSize,
    "rope.freq_base": { float: theta },
    ...isLinear && divisors[0] !== 1 &&
      { "rope.scaling.type": "linear", "rope.scaling.factor": { float: divisors[0] } },
  };
  return { settings, divisors: isLinear ? undefined : divisors };
}

/** Writes a model with its adapters merged in, a tensor at a time. */
export async function writeGguf(model: Model, path: string, type: "F16" | "Q8_0" = "F16"): Promise<void> {
  const refuse: (problem: string) => never = (problem) => {
    throw new TunebookError(`Cannot save "${model.name}" as GGUF: ${problem}; use saveMerged`);
  };
  const architecture = ARCHITECTURES.get(model.architecture);
  if (!(model instanceof NetworkModel) || !architecture) {
    refuse(
      `only ${[...ARCHITECTURES.keys()].join(", ")} models are written, and it is ${model.architecture}`,
    );
  }
  if (!(model.head instanceof WordHead)) refuse("its head classifies, and a GGUF file predicts words");
  const { checkpoint } = model.network.weights,
    { settings, divisors } = settingsOf(model, architecture, refuse);
  const files = await checkpoint.tokenizerFiles?.() as TokenizerFiles | undefined;
  const vocabulary = files && ggufVocabulary(files, model.head.output.outputs, stopIds(checkpoint)) ||
    refuse("llama.cpp has no tokenizer of its kind");

  const tensors = [...(await mergedWeights(model)).tensors].map(([stored, { shape, data }]): GgufTensor => {
    const name = ggufName(stored), paired = architecture === "llama" && /\.attn_[qk]\./.test(name);
    return {
      name,
      shape,
      format: shape.length === 1 ? "F32" : shape[1] % 32 === 0 ? type : "F16",
      data: async () =>
        paired ? joinPairs(await data(), shape[0], settings["rope.dimension_count"] as number) : await data(),
    };
  });
  if (divisors) {
    tensors.push({
      name: "rope_freqs.weight",
      shape: [divisors.length],
      format: "F32",
      data: () => Promise.resolve(divisors),
    });
  }
  await writeGgufFile(path, {
    "general.architecture": architecture,
    "general.name": basename(path).replace(/\.gguf$/i, ""),
    "general.file_type": FILE_TYPES[type],
    "general.quantization_version": 2,
    ...Object.fromEntries(Object.entries(settings).map(([key, value]) => [`${architecture}.${key}`, value])),
    ...vocabulary,
  }, tensors).catch((error) => Promise.reject(unwritable(path, error)));
}

/** Checks the place and the options, and then writes a run's tuned model. */
export async function saveGguf(run: TrainedRun, file: string, options: GgufOptions = {}): Promise<void> {
  checkOptions("option", options, RULES);
  if (typeof file !== "string" || !isGguf(file)) {
    throw new TunebookError(
      `Cannot write GGUF to ${JSON.stringify(file)}: give a file name that ends in .gguf`,
    );
  }
  const path = expandHome(file);
  if (await stat(path) && !options.overwrite) {
    throw new TunebookError(`Cannot write to "${file}": it exists; choose another name, or set "overwrite"`);
  }
  using model = await run.open({ taskName: options.taskName });
  await Deno.mkdir(dirname(path), { recursive: true }).catch((error) =>
    Promise.reject(unwritable(file, error))
  );
  await writeGguf(model, path, options.type);
}
