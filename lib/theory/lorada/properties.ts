/** The two properties of Table 1 that an experiment can decide. */
import { ROUNDOFF } from "../../base/algebra.ts";
import { real, whole } from "../../base/options.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { tf } from "../../gpu/tf.ts";
import { AttentionMap } from "../../methods/lorada/map.ts";
import type { MapOptions } from "../../methods/lorada/options.ts";
import { KeyValueCache } from "../../models/generate.ts";
import { Attention } from "../../models/layers.ts";
import { loadModel } from "../../models/load.ts";
import { encode, packTokens } from "../../models/network.ts";
import type { NetworkModel } from "../../models/network_model.ts";
import { Pass } from "../../models/site.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint } from "../records.ts";
import { check } from "../shared/checks.ts";
import { gaussianMap, largest, MappedLayer } from "./layer.ts";
import { PAPER } from "./paper.ts";

export const negativeAttention: Claim = claim({
  id: "lorada/negative-attention",
  paper: PAPER,
  label: "Table 1 and §3.2",
  source: "remark",
  statement: "With the map added, attention weights can be negative.",
  assumptions: "None: it says that some factors do this.",
  kind: "method",
  control: "The map is added to the logits, which is the paper's ablation ¬N.",
  expected: "holds",
  options: {
    tokens: whole(12, "The tokens N, which is also the window n", { min: 4, max: 256 }),
    scale: real(0.1, "The largest scale s", { min: 0.1 }),
    draws: whole(5, "The layers drawn for each scale", { min: 1 }),
  },

  async run({ tokens, scale, draws }, lab) {
    const points: ChartPoint[] = [], least = { added: 0, logits: 0 };
    for (const mapFusion of ["added", "logits"] as const) {
      for (const mapScale of [0.1, 0.25, 0.5, 1].map((share) => share * scale)) {
        least[mapFusion] = Infinity;
        for await (const seed of lab.draws(draws)) {
          using layer = new MappedLayer({ tokens, headSize: tokens }, { mapScale, mapFusion }, seed);
          // With V = I, the layer's output is the attention that it applies.
          const [lowest] = await valuesOf(() => tf.min(layer.output(new Pass(), { v: tf.eye(tokens) })));
          least[mapFusion] = Math.min(least[mapFusion], lowest);
        }
        const control = mapFusion === "logits",
          series = control ? "Map in the logits" : "Map after the softmax";
        points.push({ series, x: mapScale, measured: least[mapFusion], control });
      }
    }
    const belowRounding = -tokens * ROUNDOFF;
    return {
      instance:
        `${draws} Gaussian heads for each scale; N = n = ${tokens}; weights are read from the layer's output`,
      checks: [
        check("claim", `Least weight at s = ${scale}`, least.added, "≤", belowRounding, 0),
        check("control", "Least weight with the map in the logits", least.logits, "≤", belowRounding, 0),
      ],
      charts: [{ title: "Least attention weight", x: { label: "Scale s" }, y: { label: "Weight" }, points }],
    };
  },
});

/** For each token, how far its output when it is read last lies from its row of one whole pass, relative to that. */
async function decodingErrors(
  { tokens, masked = true, cached = true }: { tokens: number; masked?: boolean; cached?: boolean },
  options: Partial<MapOptions>,
  lab: Lab,
): Promise<number[]> {
  const sizes = { hidden_size: 16, intermediate_size: 16, num_attention_heads: 4, num_key_value_heads: 2 };
  const config = { ...sizes, num_hidden_layers: 2, initializer_range: 0.2 };
  using model = await loadModel("random", undefined, { config, seed: lab.seed }) as NetworkModel;
  for (const site of model.sites.filter((site) => site instanceof Attention)) {
    const seen = { name: site.name, shape: { ...site.shape, causal: masked } };
    site.adapters.push(new AttentionMap(seen, gaussianMap({ mapScale: 0.25, ...options }), lab.seed));
  }
  using cache = new KeyValueCache();
  const random = lab.random("text"), ids = Array.from({ length: tokens }, () => random.below(256));
  const read = (pass: Pass, start: number, end: number): Promise<Float32Array> => {
    const some = ids.slice(start, end), packed = packTokens([{ ids: some, types: some.map(() => 0) }]);
    const rows = { ...packed.rows, positions: packed.rows.positions.map((position) => position + start) };
    return valuesOf(() => encode(pass, model.network, { ...packed, rows }));
  };
  const whole = await read(new Pass(), 0, tokens), errors: number[] = [], { width } = model.network;
  for (let t = 0; t < tokens; t++) {
    await lab.pause();
    const last = (await (cached ? read(cache.pass, t, t + 1) : read(new Pass(), 0, t + 1))).slice(-width);
    errors.push(largest(last.map((value, i) => value - whole[t * width + i])) / largest(whole));
  }
  return errors;
}

export const kvCache: Claim = claim({
  id: "lorada/kv-cache",
  paper: PAPER,
  label: "Table 1",
  source: "remark",
  statement:
    "The map is compatible with a key-value cache: decoding token by token gives what one pass gives.",
  assumptions: "A decoder, with the causal mask of Eq. 11.",
  kind: "method",
  control: "The causal mask of Eq. 11 is left out.",
  qualification:
    "It holds for the default placement (Eq. 14 and 15). Under Eq. 16, which the paper uses only " +
    "for perplexity, the window moves with the length and earlier outputs change, so cached decoding is refused " +
    "once a text outgrows the window.",
  repair: { assumes: "the default placement", inPaper: "Eq. 16 serves only for perplexity" },
  expected: "conditional",
  options: {
    window: whole(4, "The window n", { min: 2, max: 128 }),
    beyond: whole(6, "The tokens beyond it", { min: 1, max: 128 }),
  },

  async run({ window: mapWindow, beyond }, lab) {
    const tokens = mapWindow + beyond, rounding = 1024 * ROUNDOFF; // two blocks of sums over at most 16 terms
    const ways = [
      ["claim", "Leading window", await decodingErrors({ tokens }, { mapWindow }, lab)],
      [
        "printed",
        "Trailing window, each prefix read afresh",
        await decodingErrors({ tokens, cached: false }, { mapWindow, mapPlacement: "trailing" }, lab),
      ],
      ["control", "No causal mask", await decodingErrors({ tokens, masked: false }, { mapWindow }, lab)],
    ] as const;
    return {
      instance:
        `A random two-block Llama with grouped heads and Gaussian maps; n = ${mapWindow}, N = ${tokens}`,
      checks: ways.map(([role, name, errors]) =>
        check(role, `${name}: largest relative difference`, Math.max(...errors), "=", 0, rounding)
      ),
      charts: [{
        title: "Decoding against one whole pass",
        x: { label: "Token" },
        y: { label: "Relative difference" },
        points: ways.flatMap(([role, series, errors]) =>
          errors.map((measured, x) => ({
            series,
            x,
            measured,
            ...role === "claim" && { predicted: 0 },
            control: role === "control",
          }))
        ),
      }],
    };
  },
});
