/**
 * "Prefix-Tuning: Optimizing Continuous Prompts for Generation", in the form that MeZO uses (its Appendix E.5): trained
 * keys and values before those of every attention layer, with no reparameterisation, started from real activations.
 */
import { whole } from "../../base/options.ts";
import { takeRows } from "../../gpu/ops/rows.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Attention, type AttentionInput, Embedding } from "../../models/layers.ts";
import { type Network, packTokens } from "../../models/network.ts";
import { Parameter } from "../../models/parameter.ts";
import { range, type Rows } from "../../models/rows.ts";
import { type Adapter, parametersIn, Pass, runBlocks } from "../../models/site.ts";
import type { Entry } from "../core/entry.ts";
import { type Costs, valuesIn } from "../core/footprint.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { headParameters } from "../core/targets.ts";
import { forEachSequence, randomWords, textModel } from "./prompt.ts";

/** A prefix on one attention layer. Every query sees all of it. */
export class PrefixAdapter implements Adapter<AttentionInput> {
  /** Both are [length, key heads · head size]. */
  readonly children: [keys: Embedding, values: Embedding];

  /** Takes the tensors over. */
  constructor({ name }: Attention, keys: Tensor, values: Tensor) {
    const table = (name: string, tensor: Tensor): Embedding =>
      new Embedding(name, new Parameter(`${name}.weight`, tensor, "adapter"));
    this.children = [table(`${name}.prefix_keys`, keys), table(`${name}.prefix_values`, values)];
  }

  apply(
    pass: Pass,
    { q, k, v, layout }: AttentionInput,
    rows: Rows,
    base: (input: AttentionInput) => Tensor,
  ): Tensor {
    const [keys, values] = this.children, length = keys.weight.shape[0], { keyOffsets, visible } = layout;
    const order = Int32Array.from(
      range(0, keyOffsets.length - 1).flatMap((s) => [
        ...range(k.shape[0] + s * length, k.shape[0] + (s + 1) * length),
        ...range(keyOffsets[s], keyOffsets[s + 1]),
      ]),
    );
    const prefixed = (own: Tensor, table: Embedding): Tensor =>
      tf.tidy(() => takeRows(tf.concat([own, forEachSequence(pass, table, rows)]), order));
    return base({
      q,
      k: prefixed(k, keys),
      v: prefixed(v, values),
      layout: {
        ...layout,
        keyOffsets: keyOffsets.map((offset, s) => offset + s * length),
        visible: visible?.map((count) => count + length),
      },
    });
  }
}

/** Gives every attention layer the keys and values that it computes for these tokens. */
export function attachPrefix(network: Network, ids: number[]): Parameter[] {
  const tokens = packTokens([{ ids, types: ids.map(() => 0) }]), adapters: PrefixAdapter[] = [];
  const pass = new Pass({
    hook(site, input, rows, pass): Tensor {
      if (!(site instanceof Attention)) return site.forward(pass, input, rows);
      const { layout, ...inputs } = input as AttentionInput,
        visible = layout.visible?.map((count) => count + ids.length);
      const output = site.forward(pass, { ...inputs, layout: { ...layout, visible } }, rows);
      adapters.push(new PrefixAdapter(site, inputs.k.clone(), inputs.v.clone()));
      site.adapters.push(adapters.at(-1)!);
      return output;
    },
  });
  // Rotary angles depend on distance alone, so keys at positions −n to −1 lie just before any text.
  const before = {
    ...tokens.rows,
    positions: tokens.rows.positions.map((position) => position - ids.length),
  };
  tf.tidy(() => void runBlocks(pass, network.blocks, pass.run(network.stem, tokens, tokens.rows), before));
  return parametersIn(adapters.flatMap(({ children }) => children));
}

/** Prefix tuning. */
export const prefix: Part<Adaptation, { virtualTokens: number }> = part(
  { virtualTokens: whole(5, "The number of trained keys and values in each layer", { min: 1, max: 4096 }) },
  ({ virtualTokens }) => (model, seed) => {
    const text = textModel(model, "prefix", virtualTokens);
    return [...attachPrefix(text.network, randomWords(text, virtualTokens, seed)), ...headParameters(model)];
  },
);

/** Keys and values for each attention layer, which every sequence keeps a copy of. */
export const PREFIX_COSTS: Costs<{ virtualTokens: number }> = {
  trains: ({ virtualTokens }, { model, sequences }) => ({
    additions: textModel(model, "prefix", virtualTokens).sites.filter((site) => site instanceof Attention)
      .map((site) => {
        const table = [virtualTokens, site.shape.keyHeads * site.shape.headSize];
        return { site, trains: [table, table], savedFloats: sequences * valuesIn([table, table]) };
      }),
  }),
};

/** Rates and probe sizes for plain steps, by estimator. An estimator's own suit weights, and would hardly move these. */
const PROBED: Record<string, Record<string, number>> = {
  mezo: { learningRate: 0.1, epsilon: 0.1 },
  agzo: { learningRate: 0.1 },
  zoop: { learningRate: 0.5 },
};

/** Its row in the catalogue. */
export const PREFIX_ROWS: Record<string, Entry> = {
  prefix: {
    about: "Trains keys and values that every attention layer sees before the text's",
    paper: "Prefix-Tuning: Optimizing Continuous Prompts for Generation",
    trains: prefix,
    costs: PREFIX_COSTS,
    adapter: true,
    defaults: () => ({ learningRate: 1e-2 }),
    overrides: ({ gradient, step }) => step === "sgd" ? PROBED[gradient] : undefined,
  },
};
