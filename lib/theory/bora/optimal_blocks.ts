import { whole } from "../../base/options.ts";
import { melora } from "../../methods/baselines/melora.ts";
import { bora } from "../../methods/bora/adapter.ts";
import { type Adaptation, make } from "../../methods/core/parts.ts";
import { type Claim, claim } from "../claim.ts";
import { trainedValues } from "../shared/chain.ts";
import { check, doublings } from "../shared/checks.ts";
import { PAPER } from "./paper.ts";

/** The b with the fewest values (m + n + b²)·r for each unit of the rank b·r, by trying all. */
export function cheapestBlocks(sides: number): number {
  const cost = (blocks: number): number => (sides + blocks ** 2) / blocks;
  let best = 1;
  for (let blocks = 2; blocks <= sides; blocks++) if (cost(blocks) < cost(best)) best = blocks;
  return best;
}

const SIDE = 128;
const RANK = 64;

/** The b whose adapter of rank b·r = {@link RANK} trains the fewest values, by attaching each to a square layer. */
async function cheapestAttached(adapter: (blocks: number, rank: number) => Adaptation): Promise<number> {
  const choices = doublings(1, RANK);
  const counts: number[] = [];
  for (const blocks of choices) counts.push(await trainedValues(adapter(blocks, RANK / blocks), SIDE, SIDE));
  return choices[counts.indexOf(Math.min(...counts))];
}

export const optimalBlocks: Claim = claim({
  id: "bora/optimal-blocks",
  paper: PAPER,
  label: "§3.3",
  source: "remark",
  statement: "For a given rank R = b·r, the number of values R·((m + n)/b + b) is least at b = √(m + n).",
  assumptions: "b need not divide m, n or R, and R is at most min(m, n).",
  kind: "method",
  control: "MELoRA, whose blocks have no Σ to pay for, in the same search.",
  qualification: "The paper suggests b = ⌊√n⌋ in practice, which on a square layer costs 6 to 7% more.",
  expected: "holds",
  options: {
    sides: whole(768, "m + n for a layer of your own, beside three others", { min: 64, max: 1_000_000 }),
  },

  async run({ sides: own }) {
    const rows = [...new Set([own, 1152, 1536, 8192])].sort((a, b) => a - b).map((sides) => ({
      sides,
      best: cheapestBlocks(sides),
      root: Math.sqrt(sides),
    }));
    const attached = await cheapestAttached((blocks, rank) => make(bora, { blocks, rank }));
    const plain = await cheapestAttached((groups, rank) => make(melora, { groups, rank }));
    const expected = Math.sqrt(2 * SIDE);
    return {
      instance:
        `adapters of rank ${RANK} attached to a ${SIDE}×${SIDE} layer, and the formula at every b for ` +
        `m + n = ${rows.map(({ sides }) => sides).join(", ")}`,
      checks: [
        ...rows.map(({ sides, best, root }) =>
          check("claim", `Cheapest b, m + n = ${sides}`, best, "=", root, 1)
        ),
        check(
          "claim",
          `Cheapest b of the attached adapters, m + n = ${2 * SIDE}`,
          attached,
          "=",
          expected,
          1,
        ),
        check("control", "The same for MELoRA", plain, "=", expected, 1),
      ],
      charts: [{
        title: "The cheapest number of blocks",
        x: { label: "m + n", log: true },
        y: { label: "Blocks b", log: true },
        points: [
          { series: "Cheapest", x: 2 * SIDE, measured: attached, predicted: expected, error: 1 },
          ...rows.map(({ sides: x, best, root }) => ({
            series: "Cheapest",
            x,
            measured: best,
            predicted: root,
            error: 1,
          })),
          { series: "MELoRA", x: 2 * SIDE, measured: plain, control: true },
        ],
      }],
    };
  },
});
