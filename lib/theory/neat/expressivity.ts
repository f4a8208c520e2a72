/** The two inequalities of Proposition 3.2, on quadratic losses, where an SVD gives LoRA's optimum exactly. */
import { Matrix, pseudoInverse } from "ml-matrix";
import { norm, ROUNDOFF, singularValues } from "../../base/algebra.ts";
import { TunebookError } from "../../base/errors.ts";
import { whole } from "../../base/options.ts";
import { Sample } from "../../base/statistics.ts";
import { ACTIVATIONS, NeatAdapter, type NeatNetwork } from "../../methods/neat/adapter.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint } from "../records.ts";
import { Chain } from "../shared/chain.ts";
import { check } from "../shared/checks.ts";
import { appliedUpdate, randomizeFactors } from "../shared/updates.ts";
import { PAPER } from "./paper.ts";
import { bestLora, gaussian, neatUpdate, RELU, searchNeat } from "./updates.ts";

/** Float64 rounding, with room for the conditioning of a Gaussian matrix's pseudo-inverse. */
const ROUNDING = 1e-10;

const squared = (matrix: Matrix): number => matrix.norm("frobenius") ** 2;

function checkRank(rank: number, ...sides: number[]): void {
  if (rank < Math.min(...sides)) return;
  throw new TunebookError(`Cannot compare losses at rank ${rank}, where LoRA leaves none: lower "rank"`);
}

export const reluCoversLora: Claim = claim({
  id: "neat/relu-covers-lora",
  paper: PAPER,
  label: "Proposition 3.2, left inequality",
  source: "result",
  statement: "The best ReLU NEAT of width 2r has a loss no higher than the best LoRA of rank r.",
  assumptions: "The loss is unchanged when a weight is projected on the column space of W⁰.",
  kind: "mathematics",
  control: "A loss that is not invariant under the projection; and a width of r in place of 2r.",
  qualification: "The invariance is free when W⁰ has full rank and no more inputs than outputs, which is " +
    "where NEAT saves nothing. Elsewhere the loss must ignore the input directions that W⁰ discards.",
  expected: "holds",
  options: {
    inputs: whole(24, "The inputs d₁", { min: 2, max: 256 }),
    outputs: whole(6, "The outputs d₂", { min: 2, max: 256 }),
    rank: whole(2, "The largest rank r", { min: 1 }),
    draws: whole(100, "The weights and targets drawn for each rank", { min: 1 }),
  },

  async run({ inputs, outputs, rank: most, draws }, lab) {
    checkRank(most, inputs, outputs);
    const random = lab.random("instances"), points: ChartPoint[] = [];
    let gap = -Infinity;
    for (let rank = 1; rank <= most; rank++) {
      const neat = new Sample(), lora = new Sample();
      for await (const _ of lab.draws(draws)) {
        const weight = gaussian(inputs, outputs, random), target = gaussian(inputs, outputs, random);
        const inverse = pseudoInverse(weight), project = (m: Matrix): Matrix => weight.mmul(inverse.mmul(m));
        const loss = (update: Matrix): number => squared(project(Matrix.sub(update, target)));
        const { a, b } = bestLora(project(target), rank), c = inverse.mmul(a);
        // ReLU(z) − ReLU(−z) = z, so Θ₁ = [C, −C] and Θ₂ = [B; −B] give W⁰CB.
        const first = new Matrix(c.to2DArray().map((row) => [...row, ...row.map((value) => -value)]));
        const last = new Matrix([...b.to2DArray(), ...Matrix.mul(b, -1).to2DArray()]);
        const ours = loss(neatUpdate(weight, first, last, RELU)), theirs = loss(a.mmul(b));
        gap = Math.max(gap, (ours - theirs) / squared(target));
        neat.add(ours);
        lora.add(theirs);
      }
      points.push({
        series: "NEAT of width 2r, against LoRA",
        x: rank,
        measured: neat.mean,
        predicted: lora.mean,
      });
    }
    // Both targets have rank 1, so LoRA's loss is 0.
    const outside = { weight: new Matrix([[1], [0]]), target: new Matrix([[0], [1]]), width: 2 };
    const narrow = { weight: Matrix.eye(2), target: new Matrix([[1, 0], [-1, 0]]), width: 1 };
    return {
      instance: `${draws} Gaussian ${inputs}×${outputs} weights and targets T for each rank to ${most}; ` +
        "L = ‖P(ΔW − T)‖²; NEAT is built as in the proof",
      checks: [
        check("claim", "Largest excess of NEAT's loss over LoRA's, relative to ‖T‖²", gap, "≤", 0, ROUNDING),
        check(
          "control",
          "Loss found for W⁰ = (1,0)ᵀ, T = (0,1)ᵀ",
          searchNeat(outside, random),
          "≤",
          0,
          ROUNDING,
        ),
        check(
          "control",
          "Loss found at width 1 for W⁰ = I, T of mixed signs",
          searchNeat(narrow, random),
          "≤",
          0,
          0.01,
        ),
      ],
      charts: [{ title: "Least loss", x: { label: "Rank r" }, y: { label: "Mean loss" }, points }],
    };
  },
});

/** The most that lies beyond rank r in an update which the trained adapter applies, relative to its size. */
async function beyondRank(side: number, rank: number, seed: number): Promise<number> {
  let most = 0;
  for (const activation of Object.keys(ACTIVATIONS) as NeatNetwork["activation"][]) {
    for (const depth of [2, 6]) {
      using model = Chain.random([side, side], seed);
      const [layer] = model.layers, network = { rank, depth, activation, scale: 1, dropout: 0 };
      const adapter = new NeatAdapter(layer, { ...network, reads: "weight" }, seed);
      layer.adapters.push(adapter);
      randomizeFactors(adapter, seed);
      const update = await appliedUpdate(layer, adapter);
      most = Math.max(most, singularValues(update, side)[rank] / (norm(update) || 1));
    }
  }
  return most;
}

export const loraCoversNeat: Claim = claim({
  id: "neat/lora-covers-neat",
  paper: PAPER,
  label: "Proposition 3.2, right inequality",
  source: "result",
  statement: "The best LoRA of rank r has a loss no higher than the best NEAT of width r.",
  assumptions: "None is needed: NEAT's update is a product of rank r, at any depth and with any activation.",
  kind: "mathematics",
  control: "NEAT gets a width of 2r, as Appendix A.1 prints the inequality.",
  expected: "holds",
  options: {
    side: whole(6, "The side of the square weight", { min: 2, max: 64 }),
    rank: whole(2, "The rank r", { min: 1 }),
    draws: whole(6, "The weights and targets drawn", { min: 1 }),
    starts: whole(4, "The starts of the search on each", { min: 1 }),
  },

  async run({ side, rank, draws, starts }, lab) {
    checkRank(rank, side);
    const random = lab.random("instances"), same: number[] = [], doubled: number[] = [];
    for await (const _ of lab.draws(draws)) {
      const weight = gaussian(side, side, random), target = gaussian(side, side, random);
      const { a, b } = bestLora(target, rank), optimum = squared(Matrix.sub(a.mmul(b), target));
      same.push(searchNeat({ weight, target, width: rank }, random, { starts }) / optimum);
      doubled.push(searchNeat({ weight, target, width: 2 * rank }, random, { starts }) / optimum);
    }
    const beyond = await beyondRank(side, rank, lab.seed);
    return {
      instance:
        `${draws} Gaussian ${side}×${side} weights and targets; r = ${rank}; L = ‖ΔW − T‖²; NEAT is ` +
        `searched by Adam from ${starts} starts. The rank is read from the adapter that trains, in float32`,
      checks: [
        check("claim", "Least ratio of NEAT's loss to LoRA's optimum", Math.min(...same), "≥", 1, ROUNDING),
        check(
          "claim",
          "Singular value r + 1 of the update, over activations and depths",
          beyond,
          "≤",
          0,
          16 * (rank + 1) * ROUNDOFF,
        ),
        check("control", "Least ratio at width 2r", Math.min(...doubled), "≥", 1, ROUNDING),
      ],
      charts: [{
        title: "NEAT's loss over LoRA's optimum",
        x: { label: "Instance" },
        y: { label: "Ratio" },
        points: [
          ...same.map((measured, i) => ({ series: "Width r", x: i + 1, measured, predicted: 1 })),
          ...doubled.map((measured, i) => ({ series: "Width 2r", x: i + 1, measured, control: true })),
        ],
      }],
    };
  },
});
