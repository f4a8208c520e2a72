/** Proposition 1, and what its proof shows: the map's gradient does not pass through the softmax. */
import { dot, norm, ROUNDOFF, squaredDistance } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { median } from "../../base/statistics.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { noise, stream } from "../../gpu/noise.ts";
import { Tape } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Parameter } from "../../models/parameter.ts";
import { Pass } from "../../models/site.ts";
import { type Claim, claim } from "../claim.ts";
import { check } from "../shared/checks.ts";
import { MappedLayer } from "./layer.ts";
import { PAPER } from "./paper.ts";
import { trace } from "./trace.ts";

const SIZES = {
  tokens: whole(12, "The tokens N, which is also the window n", { min: 2, max: 256 }),
  headSize: whole(8, "The head's size d", { min: 1, max: 256 }),
  rank: whole(2, "The map's rank r", { min: 1, max: 64 }),
};

export const gradientDepth: Claim = claim({
  id: "lorada/gradient-depth",
  paper: PAPER,
  label: "Proposition 1 (Appendix A.6)",
  source: "result",
  statement: "Within a layer, W_Q and W_K lie at least as deep as the map's factors W_a and W_b.",
  assumptions: "None are stated, and depth is not defined.",
  kind: "method",
  control: "W_a passes through a two-layer network first.",
  qualification:
    "It holds if depth is the number of arithmetic operations on the shortest path to the adapted " +
    "attention in the paper's equations, which is our definition. It fails if a fused attention kernel counts " +
    "as one operation, as it does in the graph that trains here.",
  repair: { reads: "depth counts the operations of the paper's equations" },
  expected: "conditional",
  options: SIZES,

  async run({ tokens, headSize, rank }, lab) {
    using layer = new MappedLayer({ tokens, headSize }, { mapRank: rank }, lab.seed);
    const { query, key } = layer.weights, [a, b] = layer.adapter.parameters, plain = new Pass();
    const depths = (sources: Parameter[], compute: () => Tensor): number[] =>
      sources.map(({ tensor }) => trace([tensor], compute).depth);
    const printed = (pass: Pass) => (): Tensor => layer.printed(pass, layer.map(pass)).attention;
    const mixed = (x: Tensor, name: string): Tensor =>
      tf.matMul(x, noise(stream(lab.seed, name), [1, rank, rank]));
    const longer = new Pass({ read: (p) => p === a ? mixed(tf.relu(mixed(p.tensor, "1")), "2") : undefined });

    const ways: [role: "claim" | "printed" | "control", name: string, compute: () => Tensor][] = [
      ["claim", "The paper's equations", printed(plain)],
      ["printed", "Fused attention as one operation", () => layer.output(plain)],
      ["control", "W_a through a network", printed(longer)],
    ];
    const found = ways.map(([role, name, compute]) => ({
      role,
      name,
      factors: Math.max(...depths([a, b], compute)),
      weights: Math.min(...depths([query, key], compute)),
    }));
    const real = await valuesOf(() => layer.output(plain));
    const written = await valuesOf(() => layer.printed(plain, layer.map()).output);
    const rounding = 16 * (tokens + headSize) * ROUNDOFF * norm(real);
    return {
      instance:
        `One encoder head; N = n = ${tokens}, d = ${headSize}, r = ${rank}; operations are traced as they run`,
      checks: [
        check(
          "claim",
          "The traced equations give the real layer's output",
          Math.sqrt(squaredDistance(real, written)),
          "=",
          0,
          rounding,
        ),
        ...found.map(({ role, name, factors, weights }) =>
          check(role, `${name}: the factors' depth against that of W_Q and W_K`, factors, "≤", weights, 0)
        ),
      ],
      charts: [{
        title: "Depth of the factors against that of the weights",
        x: { label: "Depth of W_Q and W_K" },
        y: { label: "Depth of W_a and W_b" },
        points: found.map(({ role, name, factors, weights }) => ({
          series: name,
          x: weights,
          measured: factors,
          control: role === "control",
        })),
      }],
    };
  },
});

const SHARPNESS = [1, 10, 100, 1e3, 1e4];

/** The gradient of ⟨O, direction⟩ for one parameter. */
function gradientOf(layer: MappedLayer, { tensor }: Parameter, sharpness: number): Promise<Float32Array> {
  return valuesOf(() => {
    using tape = new Tape();
    let gradient: Tensor;
    tape.watch(tensor, (values) => gradient = tf.keep(values.clone()));
    tape.backward(tape.record(() => layer.output(new Pass(), { sharpness })), layer.direction);
    return gradient!;
  });
}

/** How far W_a's gradient is from a central difference along itself, relative to that difference's rounding. */
async function differenceError(layer: MappedLayer, gradient: Float32Array): Promise<number> {
  const [a] = layer.adapter.parameters,
    direction = await layer.direction.data<"float32">(),
    length = norm(gradient);
  // The loss is linear in W_a, so a step of length 1 has no truncation error.
  const [plus, minus] = await Promise.all([1, -1].map((sign) => {
    const moved = (): Tensor => tf.add(a.tensor, tf.mul(tf.tensor(gradient, a.shape), sign / length));
    return valuesOf(() => layer.output(new Pass({ read: (p) => p === a ? moved() : undefined })));
  }));
  const rounding = 16 * ROUNDOFF * norm(direction) * (norm(plus) + norm(minus));
  return Math.abs((dot(plus, direction) - dot(minus, direction)) / 2 - length) / rounding;
}

export const softmaxBypass: Claim = claim({
  id: "lorada/softmax-bypass",
  paper: PAPER,
  label: "The content of the proof of Proposition 1",
  source: "proof-step",
  statement:
    "The gradient to the map's factors skips the softmax's Jacobian, and the gradient to W_Q does not. " +
    "So the first is unchanged when the softmax saturates, and the second vanishes.",
  assumptions: "One layer, with a loss that is linear in its output.",
  kind: "method",
  control: "The map is added to the logits, which is the paper's ablation ¬N.",
  expected: "holds",
  options: { ...SIZES, draws: whole(15, "The layers drawn", { min: 9 }) },

  async run({ tokens, headSize, rank, draws }, lab) {
    const names = ["W_a", "W_Q", "W_a, with the map in the logits"];
    const ratios = names.map(() => SHARPNESS.map((): number[] => []));
    let drift = 0, error = 0;
    for await (const seed of lab.draws(draws)) {
      const options = { mapRank: rank, mapScale: 0.1 };
      using layer = new MappedLayer({ tokens, headSize }, options, seed);
      using before = new MappedLayer({ tokens, headSize }, { ...options, mapFusion: "logits" }, seed);
      const studied: [MappedLayer, Parameter][] = [
        [layer, layer.adapter.parameters[0]],
        [layer, layer.weights.query],
        [before, before.adapter.parameters[0]],
      ];
      for (const [i, [owner, parameter]] of studied.entries()) {
        const gradients = await Promise.all(
          SHARPNESS.map((sharpness) => gradientOf(owner, parameter, sharpness)),
        );
        gradients.forEach((gradient, j) => ratios[i][j].push(norm(gradient) / norm(gradients[0])));
        if (i > 0) continue;
        drift = Math.max(drift, ...ratios[0].map((list) => Math.abs(list.at(-1)! - 1)));
        error = Math.max(error, await differenceError(layer, gradients[0]));
      }
    }
    const [, query, logits] = ratios.map((lists) => median(lists.at(-1)!)), rounding = 16 * ROUNDOFF;
    return {
      instance:
        `${draws} Gaussian heads; N = n = ${tokens}, d = ${headSize}, r = ${rank}, s = 0.1; logits times 1 to 10⁴`,
      checks: [
        check("claim", "Largest relative change in the norm of W_a's gradient", drift, "=", 0, rounding),
        check("claim", "Its distance from a finite difference, in rounding bounds", error, "≤", 1, 0),
        check("claim", "Median share of W_Q's gradient that is left at 10⁴", query, "≤", 0.01, 0),
        check(
          "control",
          "Median change of W_a's with the map in the logits",
          Math.abs(logits - 1),
          "=",
          0,
          rounding,
        ),
      ],
      charts: [{
        title: "Gradients as the softmax saturates",
        x: { label: "Factor on the logits", log: true },
        y: { label: "Median norm, relative to that at 1" },
        points: names.flatMap((series, i) =>
          SHARPNESS.map((x, j) => ({
            series,
            x,
            measured: median(ratios[i][j]),
            ...i === 0 && { predicted: 1 },
            control: i === 2,
          }))
        ),
      }],
    };
  },
});
