/** The networks of §2.3, f(x) = Σ aᵢ·relu(wᵢ·x) on two inputs, in float64. */
import type { Values } from "../../base/algebra.ts";
import type { Random } from "../../base/random.ts";
import { sum } from "../../base/statistics.ts";
import { chunking, selectInChunk } from "../../methods/core/sparse/select.ts";
import { normals } from "../shared/draws.ts";

/** The two layers: a is [neurons], and w is [neurons, 2]. */
export type Net = [a: Values, w: Values];

/** Inputs, [points, 2], and their labels. */
export interface Points {
  x: Float64Array;
  y: Float64Array;
}

/** Neurons with a = ±1 and w of length 1. */
export function teacherNet(neurons: number, random: Random): Net {
  const angles = Array.from({ length: neurons }, () => 2 * Math.PI * random.uniform());
  return [
    Float64Array.from(angles, () => 2 * random.below(2) - 1),
    Float64Array.from(angles.flatMap((angle) => [Math.cos(angle), Math.sin(angle)])),
  ];
}

/** The sum of two networks. */
export function joinNets([a, w]: Net, [b, v]: Net): Net {
  return [Float64Array.of(...a, ...b), Float64Array.of(...w, ...v)];
}

/** Twenty neurons of variance 1/20, whose second ten have the opposite a (Appendix E). */
export function studentNet(random: Random): Net {
  const draw = (length: number): number[] => Array.from({ length }, () => random.normal() / Math.sqrt(20));
  const half = draw(10);
  return [Float64Array.of(...half, ...half.map((a) => -a)), Float64Array.from(draw(40))];
}

function output([a, w]: Net, x0: number, x1: number): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) {
    const z = w[2 * i] * x0 + w[2 * i + 1] * x1;
    sum += a[i] * (z + Math.abs(z)) / 2; // relu without a branch, which would be mispredicted half the time
  }
  return sum;
}

/** Gaussian inputs, labelled by `teacher`. */
export function labelled(teacher: Net, count: number, random: Random): Points {
  const x = normals(2 * count, random);
  return { x, y: Float64Array.from({ length: count }, (_, p) => output(teacher, x[2 * p], x[2 * p + 1])) };
}

/** The mean squared error. */
export function lossOf(net: Net, { x, y }: Points): number {
  return sum(y, (label, p) => (output(net, x[2 * p], x[2 * p + 1]) - label) ** 2) / y.length;
}

/** The gradient of half of that, as in Appendix E's flow. */
export function gradientOf(net: Net, { x, y }: Points): Net {
  const [a, w] = net,
    residuals = y.map((label, p) => (output(net, x[2 * p], x[2 * p + 1]) - label) / y.length);
  const ofA = new Float64Array(a.length), ofW = new Float64Array(w.length);
  for (let i = 0; i < a.length; i++) {
    const w0 = w[2 * i], w1 = w[2 * i + 1];
    let g0 = 0, g1 = 0;
    for (let p = 0; p < y.length; p++) {
      const active = residuals[p] * +(w0 * x[2 * p] + w1 * x[2 * p + 1] > 0);
      g0 += active * x[2 * p];
      g1 += active * x[2 * p + 1];
    }
    [ofA[i], ofW[2 * i], ofW[2 * i + 1]] = [w0 * g0 + w1 * g1, a[i] * g0, a[i] * g1];
  }
  return [ofA, ofW];
}

/** Which entries of each layer are trained. They are selected again every `maskEvery` steps. */
export interface ToyMask {
  support: "small" | "gradient";
  density: number;
  maskEvery: number;
}

function selected(scores: Values, { support, density }: ToyMask): Int32Array {
  const indices = new Int32Array(chunking(scores.length, density, scores.length).count);
  selectInChunk(new Int32Array(Float32Array.from(scores).buffer), support === "gradient", indices);
  return indices;
}

/** A copy of `start` after gradient descent, on all entries or on those of a mask. */
export function descended(start: Net, points: Points, rate: number, steps: number, mask?: ToyMask): Net {
  const net = start.map((layer) => Float64Array.from(layer)) as Net;
  let supports: Int32Array[] = net.map((layer) => Int32Array.from(layer.keys()));
  for (let step = 0; step < steps; step++) {
    const gradient = gradientOf(net, points);
    if (mask && step % mask.maskEvery === 0) {
      supports = (mask.support === "small" ? net : gradient).map((scores) => selected(scores, mask));
    }
    net.forEach((layer, l) => supports[l].forEach((i) => layer[i] -= rate * gradient[l][i]));
  }
  return net;
}

/** The neurons from the largest |a|·‖w‖ down. */
export function bySize([a, w]: Net): number[] {
  const size = (i: number): number => Math.abs(a[i]) * Math.hypot(w[2 * i], w[2 * i + 1]);
  return [...a.keys()].sort((i, j) => size(j) - size(i));
}
