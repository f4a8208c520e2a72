/** Black-box prompt tuning (Section 5.2), cut down until it fits on a CPU: a prompt needs the whole model. */
import { Random } from "../../../lib/base/random.ts";
import type { Example } from "../../../lib/data/dataset.ts";
import { loadData } from "../../../lib/data/load.ts";
import { loadModel } from "../../../lib/models/load.ts";
import type { Contender } from "../../../lib/train/compare.ts";
import { isQuick, type Scale } from "../small_scale.ts";

/** The whole of MiniLM, on the reviews of at most this many words. */
export async function shortReviews(words = 4): Promise<Scale> {
  const all = await loadData("reviews"), quick = isQuick();
  const short = (examples: readonly Example[]): Example[] =>
    new Random(0, "short reviews").shuffled(examples.filter(({ text }) => text!.split(" ").length <= words));
  const rest = short(all.train), validation = rest.splice(0, quick ? 8 : 96);
  const test = short(all.test).slice(0, quick ? 8 : Infinity), data = { ...all, train: rest, test };
  return {
    model: { name: "minilm", load: (_task, seed) => loadModel("minilm", data, { seed }) },
    data,
    validation: { ...data, test: validation },
    description:
      `minilm on reviews of at most ${words} words: ${rest.length} training, ${validation.length} ` +
      `validation and ${test.length} held-out examples`,
  };
}

/** The methods of Tables 1 and 3 that we have, each with as many steps as `passes` forward passes buy. */
export function promptContenders(passes: number, dimensions = 200): Contender[] {
  const side = (label: string, method: string, cost: number, options: object): Contender => ({
    label,
    method: `${method}+subspace-prompt`,
    steps: Math.floor(passes / cost),
    options: { virtualTokens: 4, batchSize: 8, dimensions, ...options },
  });
  // Where nothing divides by σ ≈ ε‖∇L‖, which is near 1e-4 here, η and ρ start that much larger.
  return [
    side("ZOSA", "zosa", 10, { directions: 4, learningRate: 1e-3, rho: 1e-4 }),
    side("CMA-ES", "cma-es", 20, { population: 20, learningRate: 1 }),
    side("FZOO (no ascent)", "fzoo", 5, { directions: 4, learningRate: 1e-3 }),
    side("ZOSA, no scaling", "zosa", 10, { directions: 4, scaling: false, learningRate: 10, rho: 1 }),
    side("MeZO", "mezo", 8, { directions: 4, learningRate: 10 }),
    side("R-AdaZO", "mezo+r-adazo", 5, { directions: 4, difference: "forward", learningRate: 0.1 }),
  ];
}
