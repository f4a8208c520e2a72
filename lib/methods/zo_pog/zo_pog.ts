/**
 * Algorithm 1 of "Collaborative Discrete-Continuous Black-Box Prompt Learning for Language Models". A prompt is
 * e(T) + A·z. A step learns the weights α of the tokens T by policy gradient, and then z by finite differences.
 */
import { TunebookError } from "../../base/errors.ts";
import { choice, type Options, real, whole } from "../../base/options.ts";
import { Random } from "../../base/random.ts";
import { type Part, part } from "../core/parts.ts";
import { gumbelPolicy, likeliest, type Policy, policyGradient, simplexPolicy } from "./policy.ts";
import { batchLosses, gaussian, type Memory, moved, type Probe, type Search, type Turn } from "./search.ts";
import { OFFSET_OPTIONS, type OffsetOptions, STARTS, TOKEN_OPTIONS, type TokenOptions } from "./space.ts";

/** ZO-PoG's settings. */
export interface ZoPogOptions extends TokenOptions, OffsetOptions {
  samples: number;
  directions: number;
  epsilon: number;
  tokenRate: number;
  temperature: number;
  floor: number;
  policy: "gumbel" | "shared-gumbel" | "simplex";
  probes: "example" | "batch";
  difference: "central" | "one-point";
  start: "learned" | typeof STARTS[number];
  order: "alternate" | "phases" | "joint";
  tokenSteps: number;
}

const OPTIONS: Options<ZoPogOptions> = {
  ...TOKEN_OPTIONS,
  ...OFFSET_OPTIONS,
  samples: whole(4, "The prompts I₁ sampled for the policy gradient, a query each", { min: 2, max: 2 ** 14 }),
  directions: whole(4, "The probes I₂ of z, two queries each; 0 learns tokens alone", {
    min: 0,
    max: 2 ** 14,
  }),
  epsilon: real(0.02, "The size μ of a probe", { above: 0 }),
  tokenRate: real(0.01, "The rate η_α of the tokens' weights; `learningRate` is that of z", { min: 0 }),
  temperature: real(1, "The temperature τ of the Gumbel-softmax", { above: 0 }),
  floor: real(1e-11, "The least weight α of a token", { min: 1e-30 }),
  policy: choice(
    ["gumbel", "shared-gumbel", "simplex"],
    "Gumbel noise for each sample, or once for each half of a step; or BDPL's probabilities, with none",
  ),
  probes: choice(["example", "batch"], "What gets a direction u of its own, where the service allows it"),
  difference: choice(["central", "one-point"], "Two queries a probe, or u·L(z + μu)/μ from one"),
  start: choice(
    ["learned", ...STARTS],
    "The tokens are learned, or the prompt has one of these fixed starts",
  ),
  order: choice(
    ["alternate", "phases", "joint"],
    "Both halves in each step; first all of one and then of the other; or finite differences in α and z at once",
  ),
  tokenSteps: whole(25, 'The steps of the first phase, with the order "phases"', { min: 0 }),
};

/** Eq. 5 at z, averaged over one probe for each of these prompts and over the examples. */
export async function offsetGradient(
  z: Float64Array,
  prompts: readonly Probe["choices"][],
  { epsilon, probes, difference }: Pick<ZoPogOptions, "epsilon" | "probes" | "difference">,
  { ask, random, separate }: Pick<Turn, "ask" | "random" | "separate">,
): Promise<Float64Array> {
  const signs = difference === "central" ? [1, -1] : [1], count = probes === "example" ? separate : 1;
  const directions = prompts.map(() => Array.from({ length: count }, () => gaussian(z.length, random)));
  const answers = await ask(
    prompts.flatMap((choices, l) =>
      signs.map((sign) => ({ choices, points: directions[l].map((u) => moved(z, sign * epsilon, u)) }))
    ),
  );
  const gradient = new Float64Array(z.length);
  directions.forEach((own, l) => {
    const [ahead, behind] = answers.slice(l * signs.length, (l + 1) * signs.length);
    ahead.forEach((loss, b) => {
      const slope = behind ? (loss - behind[b]) / (2 * epsilon) : loss / epsilon, u = own[b % count];
      for (let i = 0; i < z.length; i++) gradient[i] += slope * u[i] / (ahead.length * prompts.length);
    });
  });
  return gradient;
}

/** Lines 4 to 10: the weights after one step of the policy gradient, with any offset held at `points`. */
export async function tokenStep(
  policy: Policy,
  weights: Float64Array,
  { samples, rate, points }: { samples: number; rate: number; points?: Probe["points"] },
  turn: Turn,
): Promise<Float64Array> {
  const draws = policy.sample(weights, samples, turn.random);
  const losses = await batchLosses(turn, draws.map(({ choices }) => ({ choices, points })));
  return policy.allowed(moved(weights, -rate, policyGradient(policy, weights, draws, losses)));
}

/** Table 12: central differences in α and z together. Both sides of a probe sample with the same random numbers. */
async function jointStep(
  policy: Policy,
  { alpha, z }: Memory,
  { pairs, epsilon, tokenRate }: { pairs: number; epsilon: number; tokenRate: number },
  turn: Turn,
): Promise<Memory> {
  const { random, rate } = turn;
  const directions = Array.from({ length: pairs }, () => ({
    v: gaussian(alpha.length, random),
    u: gaussian(z.length, random),
    seed: random.seed(),
  }));
  const losses = await batchLosses(
    turn,
    directions.flatMap(({ v, u, seed }) =>
      [epsilon, -epsilon].map((distance) => ({
        choices: policy.sample(policy.allowed(moved(alpha, distance, v)), 1, new Random(seed))[0].choices,
        points: [moved(z, distance, u)],
      }))
    ),
  );
  directions.forEach(({ v, u }, l) => {
    const share = (losses[2 * l] - losses[2 * l + 1]) / (2 * epsilon * pairs);
    [alpha, z] = [moved(alpha, -tokenRate * share, v), moved(z, -rate * share, u)];
  });
  return { alpha: policy.allowed(alpha), z };
}

function checkHalves({ start, directions, order, difference }: ZoPogOptions): void {
  if (start !== "learned" && directions === 0) {
    throw new TunebookError(
      `Cannot learn with a fixed "start" and no "directions": nothing is left; keep one half`,
    );
  }
  if (order !== "alternate" && (start !== "learned" || directions === 0)) {
    throw new TunebookError(`Cannot use the order "${order}" with one half: leave "order" out`);
  }
  if (order === "joint" && difference !== "central") {
    throw new TunebookError(`Cannot use the order "joint" with one-point probes: leave "difference" out`);
  }
}

/** ZO-PoG. A rate that warms up or decays takes `tokenRate` with it. */
export const zoPog: Part<Search, ZoPogOptions & { learningRate?: number }> = part(OPTIONS, (options) => {
  checkHalves(options);
  const { virtualTokens: positions, dimensions, samples, directions, order, tokenSteps } = options;
  const { learningRate } = options as { learningRate?: number };
  const policy = options.policy === "simplex"
    ? simplexPolicy(positions)
    : gumbelPolicy({ ...options, positions, shared: options.policy === "shared-gumbel" });
  const learns = { tokens: options.start === "learned", offsets: directions > 0 };
  const halves = (index: number): typeof learns =>
    order === "phases" ? { tokens: index < tokenSteps, offsets: index >= tokenSteps } : learns;
  const pairs = Math.floor(samples / 2) + directions, sides = options.difference === "central" ? 2 : 1;

  return {
    learns,
    reach: learns.offsets && sides === 2 ? options.epsilon : undefined,
    start: (candidates) => ({
      ...learns.tokens && { alpha: new Float64Array(positions * candidates).fill(1 / candidates) },
      ...learns.offsets && { z: new Float64Array(dimensions) },
    }),
    cost(index): number {
      const { tokens, offsets } = halves(index);
      return order === "joint" ? 2 * pairs : +tokens * samples + +offsets * sides * directions;
    },
    async step(memory, turn): Promise<Memory> {
      const tokenRate = options.tokenRate * (learningRate ? turn.rate / learningRate : 1);
      if (order === "joint") return await jointStep(policy, memory, { ...options, pairs, tokenRate }, turn);
      const { tokens, offsets } = halves(turn.index);
      let { alpha, z } = memory;
      if (tokens) {
        alpha = await tokenStep(policy, alpha, { samples, rate: tokenRate, points: z && [z] }, turn);
      }
      if (offsets) {
        // Lines 11 to 17, with tokens from the new α.
        const prompts = alpha
          ? policy.sample(alpha, directions, turn.random).map(({ choices }) => choices)
          : new Array(directions).fill(undefined);
        z = moved(z, -turn.rate, await offsetGradient(z, prompts, options, turn));
      }
      return { ...alpha && { alpha }, ...z && { z } };
    },
    best: ({ alpha, z }) => ({ choices: alpha && likeliest(alpha, positions), points: z && [z] }),
  };
});
