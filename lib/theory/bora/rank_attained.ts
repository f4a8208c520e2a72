import { whole } from "../../base/options.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check } from "../shared/checks.ts";
import { PAPER } from "./paper.ts";
import {
  blockUpdate,
  describe,
  diagonalsOf,
  drawFactors,
  exactRank,
  type Factors,
  instances,
  SIZE_OPTIONS,
  sized,
  type Sizes,
  tabulate,
  threeFactors,
} from "./reference.ts";

const INTEGER_DRAWS = 300;

const boundOf = ({ outputs, inputs, rank, blocks }: Sizes): number =>
  Math.min(outputs, inputs, blocks * rank);
const rankOf = (factors: Factors): number => exactRank(blockUpdate(factors), factors.outputs);

/** The premise of Appendix F. */
function hasFullRanks(factors: Factors): boolean {
  const { left, middle, right } = threeFactors(factors), { outputs, inputs, rank, blocks } = factors;
  const inner = blocks * rank;
  return exactRank(left, outputs) === Math.min(outputs, inner) && exactRank(middle, inner) === inner &&
    exactRank(right, inner) === Math.min(inner, inputs);
}

/** Small whole numbers make cancellations likely. Of the draws that meet the premise, the share below the bound. */
async function integerShortfalls(sizes: Sizes, lab: Lab): Promise<{ kept: number; share: number }> {
  const random = lab.random("integers", describe(sizes));
  await lab.pause();
  const kept = Array.from(
    { length: INTEGER_DRAWS },
    () => drawFactors(sizes, () => random.below(3) - 1, () => random.below(3) + 1),
  )
    .filter(hasFullRanks);
  return {
    kept: kept.length,
    share: kept.filter((factors) => rankOf(factors) < boundOf(sizes)).length / kept.length,
  };
}

/** Every entry of its update is e + 1/e, with diagonals that Eq. 5 can give. */
function twoBlockException(): Factors {
  const sizes = sized(2, 2, 2, 2), diagonals = diagonalsOf(tabulate(sizes, (i, j, k) => (-1) ** (i + j + k)));
  const factors = { ...drawFactors(sizes, () => 1, () => 1), diagonals };
  if (!hasFullRanks(factors)) throw new Error("The exception does not meet the premise");
  return factors;
}

export const rankAttained: Claim = claim({
  id: "bora/rank-attained",
  paper: PAPER,
  label: "Proposition 1, Appendix F",
  source: "result",
  statement:
    "The update's rank equals min(m, n, b·r) when the three factors B′, Σ′ and A′ of Eq. 6 have full rank.",
  assumptions: "B′, Σ′ and A′ have full rank.",
  kind: "mathematics",
  control: "σ is constant, or a sum p_i + q_j, so that Σ′ loses its rank.",
  qualification:
    "It always holds if b·r ≤ max(m, n), as in all the paper's experiments, and otherwise for almost all " +
    "factors. Only the unqualified equality of Appendix F has exceptions; that the bound can be achieved is true.",
  repair: { assumes: "b·r ≤ max(m, n), or generic factors", inPaper: "all its experiments have such sizes" },
  expected: "conditional",
  options: { ...SIZE_OPTIONS, draws: whole(20, "The Gaussian draws for each shape", { min: 1 }) },

  async run({ draws, ...own }, lab) {
    const random = lab.random("factors"), normal = (): number => random.normal();
    const gaussian = (sizes: Sizes): Factors =>
      drawFactors(sizes, normal, () => Math.exp(4 * random.uniform() - 2));
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const sizes of instances(own)) {
      let least = Infinity;
      for await (const _ of lab.draws(draws)) least = Math.min(least, rankOf(gaussian(sizes)));
      checks.push(
        check("claim", `Lowest rank of Gaussian draws, ${describe(sizes)}`, least, "=", boundOf(sizes), 0),
      );
    }
    for (const side of [2, 4, 6]) {
      const sizes = sized(side, side, 2, 2), { kept, share } = await integerShortfalls(sizes, lab);
      const description = `Share below the bound of ${kept} integer draws with full ranks, ${
        describe(sizes)
      }`;
      checks.push(check(side >= 4 ? "claim" : "printed", description, share, "=", 0, 0));
      points.push({ series: "Integer factors, b·r = 4", x: side, measured: share, predicted: 0 });
    }
    checks.push(
      check(
        "printed",
        "Rank with A and B all ones and σ = ±1, 2×2, r = 2, b = 2",
        rankOf(twoBlockException()),
        "=",
        2,
        0,
      ),
    );

    const sizes = sized(48, 48, 2, 4), shifts = Array.from({ length: 16 }, normal);
    const broken = {
      "constant σ": tabulate(sizes, () => 1),
      "σ = p_i + q_j": tabulate(sizes, (i, j, k) => shifts[2 * i + k] + shifts[8 + 2 * j + k]),
    };
    for (const [name, sigma] of Object.entries(broken)) {
      const rank = rankOf({ ...gaussian(sizes), diagonals: diagonalsOf(sigma) });
      checks.push(check("control", `Rank with ${name}, ${describe(sizes)}`, rank, "=", boundOf(sizes), 0));
    }
    return {
      instance:
        `${draws} Gaussian draws of each of four shapes; ${INTEGER_DRAWS} draws of each of three with A and B in {−1, 0, 1} and Σ in {1, 2, 3}`,
      checks,
      charts: [{
        title: "Full-rank factors whose product misses the bound",
        x: { label: "Side m = n" },
        y: { label: "Share of draws" },
        points,
      }],
    };
  },
});
