import { Block, FeedForward } from "../blocks.ts";
import type { Config } from "../config.ts";
import { Attention, type Linear, type LinearRole } from "../layers.ts";
import type { Body } from "../network.ts";
import { readRotary } from "../rotary.ts";
import { TextStem } from "../stems.ts";
import type { Weights } from "../weights.ts";
import { decoderEnds } from "./decoder.ts";

/** Which linear layers have a bias. */
function biasedRoles(config: Config, family: string): LinearRole[] {
  if (family === "Qwen2") return ["query", "key", "value"];
  return [
    ...config.flag("attention_bias", false) ? ["query", "key", "value", "output"] as const : [],
    ...family === "Llama" && config.flag("mlp_bias", false) ? ["gate", "up", "down"] as const : [],
  ];
}

/** Llama; Qwen2, which adds biases; and Qwen3, which normalises each head's queries and keys. */
export async function llama(config: Config, weights: Weights): Promise<Body> {
  const { family } = weights.naming, qwen = family !== "Llama";
  const width = config.whole("hidden_size", 4096),
    inner = config.whole("intermediate_size", qwen ? 22016 : 11008);
  const depth = config.whole("num_hidden_layers", 32), heads = config.whole("num_attention_heads", 32);
  // For Qwen, null means one for each query head, but leaving it out means 32.
  const usualKeyHeads = qwen && config.values.num_key_value_heads === undefined ? 32 : heads;
  const keyHeads = config.divisor("num_key_value_heads", usualKeyHeads, heads);
  const headSize = config.whole("head_dim", family === "Qwen3" ? 128 : Math.floor(width / heads));
  if (headSize % 2 !== 0) config.refuse("head_dim", `heads need an even width, not ${headSize}`);
  const vocabulary = config.whole("vocab_size", qwen ? 151936 : 32000);
  const maxTokens = config.whole("max_position_embeddings", qwen ? 32768 : 2048);
  const attrs = { centred: false, epsilon: config.positive("rms_norm_eps", 1e-6) };
  const activation = config.activation("hidden_act", "silu"),
    tied = config.flag("tie_word_embeddings", false);
  const rotary = readRotary(config, headSize), biased = biasedRoles(config, family);
  config.only({
    use_sliding_window: false,
    use_mrope: false,
    layer_types: new Array(depth).fill("full_attention"),
  });
  const unused = qwen ? ["sliding_window", "max_window_layers"] : ["pretraining_tp", "is_llama_config"];
  config.finish("is_decoder", ...unused);

  const words = await weights.embedding("embed_tokens", vocabulary, width), blocks = [];
  for (let index = 0; index < weights.blocksOf(depth); index++) {
    const at = `layers.${index}`;
    const linear = (name: string, inputs: number, outputs: number, role: LinearRole): Promise<Linear> =>
      weights.linear(`${at}.${name}`, inputs, outputs, role, { bias: biased.includes(role) });
    const layers = {
      attentionNorm: await weights.norm(`${at}.input_layernorm`, width, attrs),
      query: await linear("self_attn.q_proj", width, heads * headSize, "query"),
      key: await linear("self_attn.k_proj", width, keyHeads * headSize, "key"),
      value: await linear("self_attn.v_proj", width, keyHeads * headSize, "value"),
      ...family === "Qwen3" && {
        queryNorm: await weights.norm(`${at}.self_attn.q_norm`, headSize, attrs),
        keyNorm: await weights.norm(`${at}.self_attn.k_norm`, headSize, attrs),
      },
      attention: new Attention(`${at}.self_attn`, { heads, keyHeads, headSize, causal: true }),
      output: await linear("self_attn.o_proj", heads * headSize, width, "output"),
      feedForwardNorm: await weights.norm(`${at}.post_attention_layernorm`, width, attrs),
      feedForward: new FeedForward(`${at}.mlp`, {
        gate: await linear("mlp.gate_proj", width, inner, "gate"),
        up: await linear("mlp.up_proj", width, inner, "up"),
        down: await linear("mlp.down_proj", inner, width, "down"),
      }, activation),
    };
    blocks.push(new Block(at, layers, { normFirst: true, rotary }));
  }
  const closing = [await weights.norm("norm", width, attrs)];
  return {
    maxTokens,
    stem: new TextStem({ words }),
    blocks,
    ...decoderEnds(weights, { words, closing, tied }),
  };
}
