/** The searches that ZO-PoG is compared with: each has one of its two halves. */
import { choice, whole } from "../../base/options.ts";
import { adapt, shaped, startSearch } from "../baselines/cma_es.ts";
import { type Part, part } from "../core/parts.ts";
import { likeliest, simplexPolicy } from "./policy.ts";
import { batchLosses, gaussian, type Memory, moved, type Search } from "./search.ts";
import { OFFSET_OPTIONS, STARTS, TOKEN_OPTIONS } from "./space.ts";
import { tokenStep } from "./zo_pog.ts";

/** "Black-box Prompt Learning for Pre-trained Language Models": projected policy gradient on the tokens alone. */
export const bdpl: Part<Search> = part({
  ...TOKEN_OPTIONS,
  samples: whole(10, "The prompts sampled in a step, a query each", { min: 2, max: 2 ** 14 }),
}, ({ virtualTokens, samples }): Search => {
  const policy = simplexPolicy(virtualTokens);
  return {
    learns: { tokens: true, offsets: false },
    start: (candidates) => ({ p: new Float64Array(virtualTokens * candidates).fill(1 / candidates) }),
    cost: () => samples,
    step: async ({ p }, turn) => ({ p: await tokenStep(policy, p, { samples, rate: turn.rate }, turn) }),
    best: ({ p }) => ({ choices: likeliest(p, virtualTokens) }),
  };
});

function remember(z: Float64Array, search: ReturnType<typeof startSearch>): Memory {
  return {
    z,
    factor: search.factor,
    scale: Float64Array.of(search.scale),
    covariancePath: Float64Array.from(search.covariancePath),
    scalePath: Float64Array.from(search.scalePath),
  };
}

/** "Black-Box Tuning for Language-Model-as-a-Service": CMA-ES on z, with fixed tokens. The rate is its σ₀. */
export const bbt: Part<Search> = part({
  virtualTokens: TOKEN_OPTIONS.virtualTokens,
  ...OFFSET_OPTIONS,
  dimensions: whole(OFFSET_OPTIONS.dimensions.default, OFFSET_OPTIONS.dimensions.about, {
    min: 1,
    max: 4096,
  }),
  population: whole(10, "The samples λ of a step, a query each", { min: 2, max: 2 ** 14 }),
  start: choice(STARTS, "The fixed prompt that the offsets are added to"),
}, ({ dimensions, population }): Search => ({
  learns: { tokens: false, offsets: true },
  start: () => remember(new Float64Array(dimensions), startSearch(dimensions)),
  cost: () => population,
  async step({ z, factor, scale: [scale], covariancePath, scalePath }, turn): Promise<Memory> {
    const draws = Array.from({ length: population }, () => gaussian(dimensions, turn.random));
    const losses = await batchLosses(
      turn,
      draws.map((draw) => ({ points: [moved(z, turn.rate * scale, shaped(factor, draw))] })),
    );
    const search = {
      factor: factor.slice(),
      scale,
      covariancePath: [...covariancePath],
      scalePath: [...scalePath],
      generation: turn.index,
    };
    const ranked = [...draws.keys()].sort((a, b) => losses[a] - losses[b]).map((k) => draws[k]);
    return remember(moved(z, turn.rate, adapt(search, ranked)), search);
  },
  best: ({ z }) => ({ points: [z] }),
}));
