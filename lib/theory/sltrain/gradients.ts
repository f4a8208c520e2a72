import {
  dot,
  multiply,
  norm,
  ROUNDOFF,
  squaredDistance,
  transpose,
  type Values,
} from "../../base/algebra.ts";
import { real, whole } from "../../base/options.ts";
import { owned } from "../../gpu/memory.ts";
import { sparseLowRankLinear } from "../../gpu/ops/sparse.ts";
import { Tape } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { drawSupport, supportSize } from "../../methods/core/sparse/draw.ts";
import { type Claim, claim } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check } from "../shared/checks.ts";
import { normals } from "../shared/draws.ts";
import { PAPER } from "./paper.ts";

const NAMES = ["a", "b", "values", "x"] as const, SYMBOLS = { a: "A", b: "B", values: "V", x: "x" };
type Inputs = Record<typeof NAMES[number], Float64Array>;

/** One layer and the gradient `g` of its output. Every value is a float32. */
interface Instance {
  at: Inputs;
  g: Float64Array;
  indices: Int32Array;
  shape: [outputs: number, inputs: number];
  rank: number;
  scale: number;
}

/** ⟨g, x·Wᵀ⟩ is linear in each input, so its central differences are exact at any step. */
function differences({ at, g, indices, shape, rank, scale }: Instance, name: keyof Inputs): Float64Array {
  const loss = ({ a, b, values, x }: Inputs): number => {
    const weight = multiply(b, a, rank).map((entry) => scale * entry);
    indices.forEach((index, t) => weight[index] += values[t]);
    return dot(g, multiply(x, transpose(weight, shape[0]), shape[1]));
  };
  const moved = (i: number, step: number): number =>
    loss({ ...at, [name]: at[name].with(i, at[name][i] + step) });
  return at[name].map((_, i) => (moved(i, 1) - moved(i, -1)) / 2);
}

async function backpropagated(
  { at, g, indices, shape, rank, scale }: Instance,
): Promise<Record<string, Values>> {
  const shapes = { a: [rank, -1], b: [-1, rank], values: [-1], x: [-1, shape[1]] };
  const upload = (values: Float64Array, shape: number[]): Tensor =>
    tf.reshape(Float32Array.from(values), shape);
  const gradients: Record<string, Tensor> = {};
  using _ = owned(gradients);
  tf.tidy(() => {
    using tape = new Tape();
    const tensors = Object.fromEntries(NAMES.map((name) => [name, upload(at[name], shapes[name])]));
    for (const name of NAMES) tape.watch(tensors[name], (found) => gradients[name] = tf.keep(found.clone()));
    const { x, ...parts } = tensors,
      layer = { ...parts, shape, scale, indices: tf.tensor1d(indices, "int32") };
    tape.backward(tape.record(() => sparseLowRankLinear(x, layer)), upload(g, [-1, shape[0]]));
  });
  return Object.fromEntries(
    await Promise.all(NAMES.map(async (name) => [name, await gradients[name].data()])),
  );
}

export const gradients: Claim = claim({
  id: "sltrain/gradients",
  paper: PAPER,
  label: "Eq. 2, Algorithm 1",
  source: "remark",
  statement: "The gradients of A, B, V and x follow from x, B, A, I and V, with no stored dense weight.",
  assumptions: "Eq. 2 is written for W = BA + S, so the scale c = α/r joins the gradients of A and B.",
  kind: "method",
  control: "The gradient of A lacks c; the gradient of V is gathered with rows and columns swapped.",
  expected: "holds",
  options: {
    outputs: whole(7, "The outputs d", { min: 4, max: 48 }),
    inputs: whole(5, "The inputs p", { min: 4, max: 48 }),
    rank: whole(2, "The rank r", { min: 1, max: 16 }),
    density: real(0.26, "The density δ", { min: 0.25, max: 1 }),
    scale: real(4, "The scale c", { min: 2, max: 1024 }),
  },

  async run({ outputs, inputs, rank, density, scale }, lab) {
    const random = lab.random("layer"), tokens = 6, count = supportSize(outputs * inputs, density);
    const draw = (length: number): Float64Array => normals(length, random).map(Math.fround);
    const at = {
      a: draw(rank * inputs),
      b: draw(outputs * rank),
      values: draw(count),
      x: draw(tokens * inputs),
    };
    const g = draw(tokens * outputs), indices = drawSupport(outputs * inputs, count, random);
    const instance: Instance = { at, g, indices, shape: [outputs, inputs], rank, scale };
    const sizes = Object.fromEntries(NAMES.map((name) => [name, at[name].map(Math.abs)])) as Inputs;
    const found = await backpropagated(instance), checks: Check[] = [], points: ChartPoint[] = [];

    const compare = (series: string, name: keyof Inputs, values: Values, control = false): void => {
      const exact = differences(instance, name),
        error = Math.sqrt(squaredDistance(values, exact)) / norm(exact);
      // An entry's error is at most its number of roundings times the sum of its terms' sizes.
      const terms = norm(differences({ ...instance, at: sizes, g: g.map(Math.abs) }, name));
      const rounding = (tokens + outputs + inputs + rank + 4) * ROUNDOFF * terms / norm(exact);
      checks.push(check(control ? "control" : "claim", `Relative error: ${series}`, error, "=", 0, rounding));
      exact.slice(0, 40).forEach((x, i) =>
        points.push({ series, x, measured: values[i], ...control ? { control } : { predicted: x } })
      );
    };
    for (const name of NAMES) compare(`∂L/∂${SYMBOLS[name]}`, name, found[name]);
    compare("∂L/∂A without c", "a", found.a.map((entry) => entry / scale), true);
    const swapped = multiply(transpose(at.x, tokens), g, tokens);
    compare("∂L/∂V swapped", "values", Float64Array.from(indices, (index) => swapped[index]), true);
    return {
      instance:
        `a ${outputs}×${inputs} layer with r = ${rank}, k = ${count} and c = ${scale}, on ${tokens} tokens; ` +
        "the float32 backward pass against float64 central differences",
      checks,
      charts: [{
        title: "Entries of the gradients",
        x: { label: "Central difference" },
        y: { label: "Backward pass" },
        points,
      }],
    };
  },
});
