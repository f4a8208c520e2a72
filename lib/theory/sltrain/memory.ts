import { real, whole } from "../../base/options.ts";
import { liveBytes, owned } from "../../gpu/memory.ts";
import { Tape } from "../../gpu/tape.ts";
import { full } from "../../methods/baselines/full.ts";
import { adamw } from "../../methods/baselines/optimizers.ts";
import { backprop } from "../../methods/core/backprop.ts";
import { descend } from "../../methods/core/descent.ts";
import { type Adaptation, make } from "../../methods/core/parts.ts";
import { recordingPass } from "../../methods/core/recording.ts";
import { supportSize } from "../../methods/core/sparse/draw.ts";
import { State } from "../../methods/core/state.ts";
import { sltrain, sltrainPretrain } from "../../methods/sltrain/adapter.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { Chain } from "../shared/chain.ts";
import { check, doublings } from "../shared/checks.ts";
import { Problem } from "../shared/problem.ts";
import { PAPER } from "./paper.ts";

const LAYERS = 3, TOKENS = 2;

/** The bytes that the allocator holds for a chain's weights, for its tape, and for Adam after a step. */
async function measure(
  adapt: Adaptation,
  width: number,
  lab: Lab,
): Promise<Record<"weights" | "tape" | "adam", number>> {
  const empty = liveBytes();
  using model = Chain.random(new Array(LAYERS + 1).fill(width), lab.seed);
  const trainable = await adapt(model, lab.seed), weights = liveBytes() - empty;
  const problem = new Problem(model, model.examples(TOKENS, lab.random("examples")), trainable);
  const recorded = (): number => {
    using tape = new Tape();
    using _ = owned(
      tape.record(() => problem.objective.forward(recordingPass(tape, new Set(trainable), () => {}))),
    );
    return liveBytes() - empty - weights;
  };
  const tape = recorded();
  using state = new State();
  await descend(problem.step(0, { state, rate: 1e-3 }), make(backprop), make(adamw));
  return { weights, tape, adam: liveBytes() - empty - weights };
}

export const memory: Claim = claim({
  id: "sltrain/memory",
  paper: PAPER,
  label: "§3.2, Appendix F",
  source: "remark",
  statement:
    "A layer stores (d + p)·r + k values and k indices, with k = ⌊δdp⌋. Adam holds twice the values, and no " +
    "dense weight is kept for the backward pass.",
  assumptions: "Values are float32 and indices int32, four bytes each; the paper counts two and eight.",
  kind: "method",
  control: "The sparse part is a dense matrix, as when it is trained under a mask.",
  expected: "holds",
  options: {
    width: whole(128, "The largest width d = p", { min: 32, max: 4096 }),
    rank: whole(4, "The rank r", { min: 1, max: 1024 }),
    density: real(0.03, "The density δ", { min: 0, max: 0.4 }),
  },

  async run({ width: widest, rank, density }, lab) {
    const checks: Check[] = [], points: ChartPoint[] = [];
    const factored = make(sltrainPretrain, { rank, density, targets: ["all"] });
    const masked: Adaptation = async (model, seed) => [
      ...await make(full)(model, seed),
      ...await make(sltrain, { rank, density: 0, targets: ["all"] })(model, seed),
    ];
    for (const width of doublings(32, widest)) {
      await lab.pause();
      const count = supportSize(width ** 2, density), values = 2 * width * rank + count;
      const predicted = { weights: 4 * LAYERS * (values + count), adam: 8 * LAYERS * values };
      const found = await measure(factored, width, lab), dense = await measure(masked, width, lab);
      // Each layer's output; the input, targets, residuals and their squares; and a few numbers.
      const activations = 4 * TOKENS * width * (LAYERS + 4) + 64;
      checks.push(
        check("claim", `Bytes of weights at width ${width}`, found.weights, "=", predicted.weights, 0),
        check("claim", `Bytes of Adam's state at width ${width}`, found.adam, "=", predicted.adam, 0),
        check("claim", `Bytes kept for the backward pass at width ${width}`, found.tape, "≤", activations, 0),
        check(
          "control",
          `Bytes of weights, if dense, at width ${width}`,
          dense.weights,
          "=",
          predicted.weights,
          0,
        ),
      );
      points.push(
        { series: "Weights", x: width, measured: found.weights, predicted: predicted.weights },
        { series: "Adam", x: width, measured: found.adam, predicted: predicted.adam },
        { series: "Weights, if dense", x: width, measured: dense.weights, control: true },
      );
    }
    return {
      instance: `${LAYERS} square layers with r = ${rank} and δ = ${density}; the bytes of all live tensors`,
      checks,
      charts: [{
        title: "Measured memory and the formula",
        x: { label: "Width", log: true },
        y: { label: "Bytes", log: true },
        points,
      }],
    };
  },
});
