import type { Config } from "../config.ts";
import { Embedding, Linear } from "../layers.ts";
import type { Body } from "../network.ts";
import { ImageStem } from "../stems.ts";
import type { Weights } from "../weights.ts";
import { encoderSizes } from "./bert.ts";
import { standardBlocks } from "./standard.ts";

const NAMES = {
  attentionNorm: "layernorm_before",
  query: "attention.attention.query",
  key: "attention.attention.key",
  value: "attention.attention.value",
  attention: "attention.attention",
  output: "attention.output.dense",
  feedForwardNorm: "layernorm_after",
  up: "intermediate.dense",
  down: "output.dense",
};

const RENAMED = [
  ["encoder.layer.", "layers."],
  [NAMES.query, "attention.q_proj"],
  [NAMES.key, "attention.k_proj"],
  [NAMES.value, "attention.v_proj"],
  [NAMES.output, "attention.o_proj"],
  [NAMES.up, "mlp.fc1"],
  [NAMES.down, "mlp.fc2"],
];

/** `transformers` 5 renames ViT's layers as it loads them. */
export function vitInMemory(name: string): string {
  return RENAMED.reduce((renamed, [stored, loaded]) => renamed.replace(stored, loaded), name);
}

/** [height, width], given as such or as one number. */
function sides(config: Config, key: string, fallback: number): number[] {
  const given = config.take(key) ?? fallback, pair = Array.isArray(given) ? given : [given, given];
  const valid = pair.length === 2 && pair.every((side) => Number.isSafeInteger(side) && side > 0);
  return valid ? pair : config.refuse(key, "expected a whole number, or a height and a width");
}

/** The Vision Transformer. Its strided convolution is a linear layer on patches. */
export async function vit(config: Config, weights: Weights): Promise<Body> {
  const sizes = encoderSizes(config), { width, norm } = sizes, channels = config.whole("num_channels", 3);
  const image = sides(config, "image_size", 224), patch = sides(config, "patch_size", 16);
  const count = Math.floor(image[0] / patch[0]) * Math.floor(image[1] / patch[1]);
  if (count === 0) config.refuse("patch_size", `expected at most the image's size, [${image}]`);
  const biased = config.flag("qkv_bias", true);
  config.only({ is_decoder: false });
  config.finish("encoder_stride", "pooler_output_size", "pooler_act", "tie_word_embeddings");

  const table = async (name: string, rows: number): Promise<Embedding> =>
    new Embedding(
      name,
      await weights.parameter(name, [rows, width], { role: "embedding", shape: [1, rows, width] }),
    );
  const at = "embeddings.patch_embeddings.projection", pixels = channels * patch[0] * patch[1];
  const layers = {
    classToken: await table("embeddings.cls_token", 1),
    patches: new Linear(
      at,
      await weights.parameter(`${at}.weight`, [width, pixels], { shape: [width, channels, ...patch] }),
      await weights.parameter(`${at}.bias`, [width], { constant: 0 }),
    ),
    positions: await table("embeddings.position_embeddings", count + 1),
  };
  return {
    kind: "vision",
    width,
    maxTokens: count + 1,
    stem: new ImageStem(layers, [channels, ...image], patch),
    blocks: await standardBlocks(weights, {
      ...sizes,
      names: NAMES,
      normFirst: true,
      stored: (role) => ({ bias: biased || !["query", "key", "value"].includes(role) }),
    }),
    closing: [await weights.norm("layernorm", width, norm)],
    classifier: { name: "classifier", bias: true },
  };
}
