/** Tables 2 and 3: what the map adds to one layer. */
import { whole } from "../../base/options.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { adamw } from "../../methods/baselines/optimizers.ts";
import { valuesIn } from "../../methods/core/footprint.ts";
import { make } from "../../methods/core/parts.ts";
import { type MapOptions, mapShapes } from "../../methods/lorada/options.ts";
import { Pass } from "../../models/site.ts";
import { type Claim, claim } from "../claim.ts";
import { check, doublings } from "../shared/checks.ts";
import { gaussianMap, MappedLayer } from "./layer.ts";
import { PAPER } from "./paper.ts";
import { trace } from "./trace.ts";

/** The bytes of the tensors that one layer's map trains with: 16-bit values and gradients, and 32-bit moments. */
export function mapBytes(heads: number, given: Partial<MapOptions>): { training: number; inference: number } {
  const options = gaussianMap(given), shape = { heads, keyHeads: heads, headSize: 1, causal: true };
  const shapes = mapShapes({ name: "attention", shape }, options);
  const inference = 2 * valuesIn(mapShapes({ name: "attention", shape }, { ...options, mapForm: "full" }));
  const trained = valuesIn(shapes) * (2 + 2 + 4 * make(adamw).statePerValue);
  return { training: trained + (options.mapForm === "full" ? 0 : inference), inference };
}

export const cost: Claim = claim({
  id: "lorada/cost",
  paper: PAPER,
  label: "Tables 2 and 3",
  source: "remark",
  statement: "A layer's map takes 2hn(12r + n) bytes in training and 2hn² in inference, where it adds " +
    "h·min(n, N)² additions and no multiplication.",
  assumptions:
    "16-bit values and 32-bit Adam moments. In inference S is computed beforehand and added to P (§3.3).",
  kind: "method",
  control: "A free n × n map in place of the two factors.",
  qualification:
    "Tunebook keeps the fused attention kernel and adds S·V beside it, in float32. That form costs " +
    "min(n, N)² multiplications for each channel, which is also checked.",
  expected: "holds",
  options: {
    heads: whole(4, "The heads h", { min: 1, max: 64 }),
    window: whole(16, "The window n", { min: 8, max: 256 }),
  },

  run({ heads, window: n }, lab) {
    const rank = 2, headSize = 4, options = { mapWindow: n, mapRank: rank }, bytes = mapBytes(heads, options);
    const counted = doublings(n >> 2, 2 * n).map((tokens) => {
      using layer = new MappedLayer({ tokens, headSize, heads }, options, lab.seed);
      const weights = Object.values(layer.weights).map(({ tensor }) => tensor), pass = new Pass();
      const [plain, mapped] = [false, true].map((on) =>
        trace(weights, (): Tensor => layer.printed(pass, on ? tf.tidy(() => layer.map()) : undefined).output)
      );
      return {
        tokens,
        square: heads * Math.min(n, tokens) ** 2,
        additions: mapped.additions - plain.additions,
        multiplications: mapped.multiplications - plain.multiplications,
        beside: trace(weights, () => layer.output(pass)).multiplications,
      };
    });
    const off = (error: (count: typeof counted[number]) => number): number =>
      Math.max(...counted.map((count) => Math.abs(error(count))));
    const formula = 2 * heads * n * (12 * rank + n), free = mapBytes(heads, { ...options, mapForm: "full" });
    return {
      instance:
        `h = ${heads}, n = ${n}, r = ${rank}; bytes are from the shapes that train, and operations are traced`,
      checks: [
        check("claim", "Bytes in training", bytes.training, "=", formula, 0),
        check("claim", "Bytes in inference", bytes.inference, "=", 2 * heads * n ** 2, 0),
        check("claim", "Extra additions, less h·min(n, N)²", off((c) => c.additions - c.square), "=", 0, 0),
        check("claim", "Extra multiplications", off((c) => c.multiplications), "=", 0, 0),
        check(
          "claim",
          "Multiplications of S·V, less d·min(n, N)²",
          off((c) => c.beside - headSize * c.square),
          "=",
          0,
          0,
        ),
        check("control", "Bytes of a free map in training", free.training, "≤", formula, 0),
      ],
      charts: [{
        title: "Extra additions in a layer",
        x: { label: "Tokens N", log: true },
        y: { label: "Additions", log: true },
        points: counted.map(({ tokens, additions, square }) => ({
          series: "h·min(n, N)²",
          x: tokens,
          measured: additions,
          predicted: square,
        })),
      }],
    };
  },
});
