/** Loads the blocks of any architecture. They differ in little but their names. */
import type { Activation } from "../../gpu/ops/activation.ts";
import { Block, type BlockWiring, FeedForward } from "../blocks.ts";
import { Attention, type AttentionShape, type Linear, type LinearRole, type Norm } from "../layers.ts";
import type { NormKind, Weights } from "../weights.ts";

type Usual = Exclude<LinearRole, "gate"> | "attention" | "attentionNorm" | "feedForwardNorm";
type Unusual = "gate" | "queryNorm" | "keyNorm" | "attendedNorm" | "fedNorm";

/** A stack of like blocks. */
export interface Stack extends Omit<BlockWiring, "rotary"> {
  /** Block i is `${name}.${i}`, and `names` go on from there. Linear layers with one name share a tensor. */
  name: string;
  names: Record<Usual, string> & Partial<Record<Unusual, string>>;
  depth: number;
  width: number;
  inner: number;
  heads: number;
  /** By default `heads`. */
  keyHeads?: number;
  /** By default the heads share the width. */
  headSize?: number;
  norm: NormKind;
  activation: Activation;
  causal: boolean;
  /** The first block has no norm before its attention. */
  bareStart?: boolean;
  /** A tensor that layers share holds the first head of each, then the second, and so on. */
  fusedByHead?: boolean;
  /** How a linear layer is stored, where that is unusual. */
  stored?(role: LinearRole): Parameters<Weights["linear"]>[4];
  /** What is particular to the attention of a block. */
  mixing?(index: number): Pick<AttentionShape, "reach" | "scale" | "cap"> & Pick<BlockWiring, "rotary">;
  /** Makes an attention site of another kind. */
  attention?(name: string, shape: AttentionShape, layers: Record<"query" | "key", Linear>): Attention;
}

/** Loads the blocks. */
export async function standardBlocks(weights: Weights, stack: Stack): Promise<Block[]> {
  const blocks = [];
  for (let index = 0; index < weights.blocksOf(stack.depth); index++) {
    blocks.push(await loadBlock(weights, stack, index));
  }
  return blocks;
}

async function loadBlock(weights: Weights, stack: Stack, index: number): Promise<Block> {
  const {
    names,
    width,
    inner,
    heads,
    keyHeads = heads,
    headSize = width / heads,
    causal,
    normFirst,
    parallel,
  } = stack;
  const at = `${stack.name}.${index}`, keys = keyHeads * headSize;
  const outputs = {
    query: heads * headSize,
    key: keys,
    value: keys,
    output: width,
    gate: inner,
    up: inner,
    down: width,
  };
  const linear = (role: LinearRole, inputs = width): Promise<Linear> => {
    const module = `${at}.${names[role]}`, stored = stack.stored?.(role);
    const sharing = (Object.keys(outputs) as LinearRole[]).filter((other) => names[other] === names[role]);
    if (sharing.length === 1) return weights.linear(module, inputs, outputs[role], role, stored);
    const sizes = sharing.map((other) => outputs[other]);
    const part = {
      index: sharing.indexOf(role),
      of: sharing.length,
      ...new Set(sizes).size > 1 && { sizes },
      ...stack.fusedByHead && { turns: heads },
    };
    // Each part still ends in the module's name, so that a target such as "c_attn" names them all.
    const name = module.replace(/\w+$/, `${role}.$&`);
    return weights.linear(name, inputs, outputs[role], role, { ...stored, module, part });
  };
  const norm = async (name: string | undefined, size = width): Promise<Norm | undefined> =>
    name === undefined ? undefined : await weights.norm(`${at}.${name}`, size, stack.norm);

  const { rotary, ...particular } = stack.mixing?.(index) ?? {};
  const shape = { heads, keyHeads, headSize, causal, ...particular }, name = `${at}.${names.attention}`;
  const projections = {
    query: await linear("query"),
    key: await linear("key"),
    value: await linear("value"),
  };
  const mixing = {
    ...projections,
    queryNorm: await norm(names.queryNorm, headSize),
    keyNorm: await norm(names.keyNorm, headSize),
    attention: stack.attention?.(name, shape, projections) ?? new Attention(name, shape),
    output: await linear("output", heads * headSize),
    attendedNorm: await norm(names.attendedNorm),
  };
  const attentionNorm = stack.bareStart && index === 0 ? undefined : await norm(names.attentionNorm);
  const dense = {
    ...names.gate && { gate: await linear("gate") },
    up: await linear("up"),
    down: await linear("down", inner),
  };
  const feedForward = new FeedForward(`${at}.mlp`, dense, stack.activation);
  const feedForwardNorm = (await norm(names.feedForwardNorm))!;
  const layers = normFirst
    ? { attentionNorm, ...mixing, feedForwardNorm, feedForward, fedNorm: await norm(names.fedNorm) }
    : { ...mixing, attentionNorm, feedForward, feedForwardNorm };
  return new Block(at, layers, { normFirst, parallel, rotary });
}
