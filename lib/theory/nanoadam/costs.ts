/** Appendix G: the bytes of the state, and the work of a selection. */
import { whole } from "../../base/options.ts";
import { liveBytes } from "../../gpu/memory.ts";
import { LONGEST_CHUNK } from "../../gpu/ops/support.ts";
import { selectInChunk } from "../../methods/core/sparse/select.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, doublings } from "../shared/checks.ts";
import { normals } from "../shared/draws.ts";
import { VectorRun } from "../shared/vector_run.ts";
import { PAPER } from "./paper.ts";

/** Two float32 moments and a 16-bit offset. */
const ENTRY_BYTES = 10;

export const stateMemory: Claim = claim({
  id: "nanoadam/state-memory",
  paper: PAPER,
  label: "Appendix G",
  source: "remark",
  statement:
    "At density k, the state for S weights is two moments and one 16-bit index for each of k·S entries.",
  assumptions: "Moments are float32, which makes 10kS bytes; the paper's bfloat16 makes 6kS.",
  kind: "method",
  control: "The moments are dense, as when Adam is run under a mask.",
  expected: "holds",
  options: { weights: whole(200_000, "The weights S", { min: 1000, max: 50_000_000 }) },

  async run({ weights }, lab) {
    const random = lab.random("weights"), start = [Float32Array.from({ length: weights }, random.uniform)];
    const held = async (method: string, options: Record<string, unknown>): Promise<number> => {
      using run = new VectorRun({ method, options, start, gradient: (x) => x, steps: 2, signal: lab.signal });
      const before = liveBytes();
      await run.advance();
      return liveBytes() - before;
    };
    // Each chunk rounds its count up, and the offsets come in pairs.
    const rounding = ENTRY_BYTES * Math.ceil(weights / LONGEST_CHUNK) + 2, dense = await held("full", {});
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const density of [0.001, 0.01, 0.04, 0.1, 0.4]) {
      const predicted = ENTRY_BYTES * density * weights,
        measured = await held("nanoadam", { density, finalShare: 1 });
      checks.push(
        check("claim", `Bytes at k = ${density}`, measured, "=", predicted, rounding),
        check("control", `Bytes of dense moments at k = ${density}`, dense, "=", predicted, rounding),
      );
      points.push(
        { series: "NanoAdam", x: density, measured, predicted },
        { series: "Dense moments", x: density, measured: dense, control: true },
      );
    }
    return {
      instance: `${weights} weights; the bytes of all live tensors besides them, after two selections`,
      checks,
      charts: [{
        title: "Measured state and 10kS",
        x: { label: "Density k", log: true },
        y: { label: "Bytes", log: true },
        points,
      }],
    };
  },
});

const KEPT = 8;

function bottom(values: Float32Array): Int32Array {
  const indices = new Int32Array(KEPT);
  selectInChunk(new Int32Array(values.buffer, 0, values.length), false, indices);
  return indices;
}

/** How many entries can each decide the answer, as one that is set to zero must be selected. All must be read. */
function decisive(values: Float32Array, select: (values: Float32Array) => Int32Array): number {
  return values.filter((_, i) => select(values.with(i, 0)).includes(i)).length;
}

export const selectionCost: Claim = claim({
  id: "nanoadam/selection-cost",
  paper: PAPER,
  label: "§6 and Appendix G, a remark in the text",
  source: "remark",
  statement: "Selecting the smallest entries of a chunk takes O(k log k) time.",
  assumptions: "None are stated. Elsewhere in the paper, k says how many entries are selected.",
  kind: "method",
  control: "A selection that reads only k·log₂k entries.",
  qualification:
    "It is the cost of sorting the chunk, O(n log n), which is O(k log k) while k is a fixed share of " +
    "the chunk's length n. It fails as n grows at a fixed k, since all n entries must be read. Reads " +
    "and comparisons are counted here, not timed.",
  repair: {
    assumes: "k is a fixed share of the chunk's length",
    inPaper: "its method selects a set density of each chunk",
  },
  expected: "conditional",
  options: { longest: whole(512, "The longest chunk n", { min: 128, max: 8192 }) },

  async run({ longest }, lab) {
    const random = lab.random("weights"),
      checks: Check[] = [],
      points: ChartPoint[] = [],
      reads: number[] = [];
    const budget = KEPT * Math.log2(KEPT);
    for (const n of doublings(32, longest)) {
      await lab.pause();
      const values = Float32Array.from(normals(n, random)), bound = n * Math.log2(n);
      let comparisons = 0;
      const sorted = [...values.keys()].sort((
        i,
        j,
      ) => (comparisons++, Math.abs(values[i]) - Math.abs(values[j])));
      const agreeing = bottom(values).filter((i) => sorted.indexOf(i) < KEPT).length;
      const cut = decisive(values, (all) => bottom(all.subarray(0, budget)));
      reads.push(decisive(values, bottom));
      checks.push(
        check("claim", `Entries that a sort also selects, n = ${n}`, agreeing, "=", KEPT, 0),
        check("claim", `Comparisons of that sort, n = ${n}`, comparisons, "≤", bound, 0),
        check("claim", `Entries that are selected when set to zero, n = ${n}`, reads.at(-1)!, "=", n, 0),
        check("control", `The same within ${budget} reads, n = ${n}`, cut, "=", n, 0),
      );
      points.push(
        { series: "Entries that must be read", x: n, measured: reads.at(-1)!, predicted: n },
        { series: "A sort, against n·log₂n", x: n, measured: comparisons, predicted: bound },
        { series: "k·log₂k reads", x: n, measured: cut, control: true },
      );
    }
    checks.push(
      check("printed", `Growth of the reads with n, at k = ${KEPT}`, reads.at(-1)! / reads[0], "≤", 1, 0),
    );
    return {
      instance: `The ${KEPT} smallest of up to ${longest} Gaussian entries`,
      checks,
      charts: [{
        title: `The work of selecting k = ${KEPT} entries`,
        x: { label: "Chunk length n", log: true },
        y: { label: "Count", log: true },
        points,
      }],
    };
  },
});
