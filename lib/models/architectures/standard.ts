/** The block of BERT, GPT-2, OPT and ViT, which differ in little but their names. */
import type { Activation } from "../../gpu/ops/activation.ts";
import { Block, FeedForward } from "../blocks.ts";
import { Attention, type Linear, type LinearRole } from "../layers.ts";
import type { Weights } from "../weights.ts";

type Role = Exclude<LinearRole, "gate">;

/** A stack of like blocks. */
export interface Stack {
  /** Block i is `${name}.${i}`, and `names` go on from there. */
  name: string;
  names: Record<Role | "attention" | "attentionNorm" | "feedForwardNorm", string>;
  depth: number;
  width: number;
  inner: number;
  heads: number;
  epsilon: number;
  activation: Activation;
  causal: boolean;
  normFirst: boolean;
  /** How a linear layer of the block called `at` is stored, where that is unusual. */
  stored?(role: Role, at: string): Parameters<Weights["linear"]>[4];
}

/** Loads the blocks. */
export async function standardBlocks(weights: Weights, stack: Stack): Promise<Block[]> {
  const { names, width, inner, heads, epsilon, causal, normFirst } = stack, blocks = [];
  for (let index = 0; index < weights.blocksOf(stack.depth); index++) {
    const at = `${stack.name}.${index}`, attrs = { centred: true, epsilon };
    const linear = (role: Role, inputs = width, outputs = width): Promise<Linear> =>
      weights.linear(`${at}.${names[role]}`, inputs, outputs, role, stack.stored?.(role, at));
    const mixing = {
      query: await linear("query"),
      key: await linear("key"),
      value: await linear("value"),
      attention: new Attention(`${at}.${names.attention}`, {
        heads,
        keyHeads: heads,
        headSize: width / heads,
        causal,
      }),
      output: await linear("output"),
    };
    const attentionNorm = await weights.norm(`${at}.${names.attentionNorm}`, width, attrs);
    const dense = { up: await linear("up", width, inner), down: await linear("down", inner, width) };
    const feedForward = new FeedForward(`${at}.mlp`, dense, stack.activation);
    const feedForwardNorm = await weights.norm(`${at}.${names.feedForwardNorm}`, width, attrs);
    const layers = normFirst
      ? { attentionNorm, ...mixing, feedForwardNorm, feedForward }
      : { ...mixing, attentionNorm, feedForward, feedForwardNorm };
    blocks.push(new Block(at, layers, { normFirst }));
  }
  return blocks;
}
