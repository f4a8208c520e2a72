import { whole } from "../../base/options.ts";
import { type Claim, claim } from "../claim.ts";
import { check } from "../shared/checks.ts";
import { PAPER } from "./paper.ts";

/** The b with the fewest values (m + n + b²)·r for each unit of the rank b·r, by trying all. */
export function cheapestBlocks(sides: number): number {
  const cost = (blocks: number): number => (sides + blocks ** 2) / blocks;
  let best = 1;
  for (let blocks = 2; blocks <= sides; blocks++) if (cost(blocks) < cost(best)) best = blocks;
  return best;
}

export const optimalBlocks: Claim = claim({
  id: "bora/optimal-blocks",
  paper: PAPER,
  label: "§3.3",
  statement: "For a given rank R = b·r, the number of values R·((m + n)/b + b) is least at b = √(m + n).",
  assumptions: "b need not divide m, n or R, and R is at most min(m, n).",
  kind: "mathematics",
  control: "b = ⌊√n⌋ on a square layer, which the paper suggests in practice; it costs 6 to 7% more.",
  expected: "holds",
  options: {
    sides: whole(768, "m + n for a layer of your own, beside three others", { min: 64, max: 1_000_000 }),
  },

  run({ sides: own }) {
    const rows = [...new Set([own, 1152, 1536, 8192])].sort((a, b) => a - b).map((sides) => ({
      sides,
      best: cheapestBlocks(sides),
      root: Math.sqrt(sides),
      suggested: Math.floor(Math.sqrt(sides / 2)),
    }));
    return {
      instance: `every b from 1 to m + n, for m + n = ${rows.map(({ sides }) => sides).join(", ")}`,
      checks: [
        ...rows.map(({ sides, best, root }) =>
          check("claim", `Cheapest b, m + n = ${sides}`, best, "=", root, 1)
        ),
        ...rows.map(({ sides, best, suggested }) =>
          check("control", `The same against ⌊√n⌋, m + n = ${sides}`, best, "=", suggested, 1)
        ),
      ],
      charts: [{
        title: "The cheapest number of blocks",
        x: { label: "m + n", log: true },
        y: { label: "Blocks b", log: true },
        points: rows.flatMap(({ sides: x, best, root, suggested }) => [
          { series: "Cheapest", x, measured: best, predicted: root, error: 1 },
          { series: "⌊√n⌋", x, measured: suggested, control: true },
        ]),
      }],
    };
  },
});
