/** The kernels that a training step rests on, against float64 arithmetic on the host. */
import { dot, relativeError } from "../base/algebra.ts";
import { Random } from "../base/random.ts";
import { capabilities } from "./capabilities.ts";
import { owned, valuesOf } from "./memory.ts";
import { AddNoise, noiseAt, stream } from "./noise.ts";
import { activate } from "./ops/activation.ts";
import { attend } from "./ops/attention.ts";
import { LEVELS, packFourBit, UnpackFourBit } from "./ops/four_bit.ts";
import { linear } from "./ops/linear.ts";
import { crossEntropy } from "./ops/loss.ts";
import { normalize } from "./ops/norm.ts";
import { takeRows } from "./ops/rows.ts";
import { Adam } from "./ops/update.ts";
import { type Tensor, tf } from "./tf.ts";

/** Float32 gives about 1e-7 to 1e-6. Products with 10 bits, as in TensorFloat-32, give 1e-4 or more. */
export const KERNEL_TOLERANCE = 2e-5;

/** The length of a result's error, as a share of its own. */
export interface KernelError {
  kernel: string;
  error: number;
}

type Matrix = number[][];

/** An operation on matrices of these `shapes`, on the backend and on the host. */
interface Case {
  shapes: [rows: number, columns: number][];
  run(...inputs: Tensor[]): Tensor;
  exact(...inputs: Matrix[]): Matrix;
  differentiable?: boolean;
}

const ROWS = 70, WIDTH = 96, HEAD = 32, OFFSETS = Int32Array.of(0, 23, ROWS);
const PICKED = Int32Array.from({ length: ROWS }, (_, i) => i * i % ROWS);
const SOURCE = stream(1, "kernel check");
const ADAM = { beta1: 0.9, beta2: 0.5, keep: 0.99, rate: 0.5, correction: 2, epsilon: 1 };

const each = (x: Matrix, f: (value: number, row: number, column: number) => number): Matrix =>
  x.map((values, row) => values.map((value, column) => f(value, row, column)));
const total = (values: number[]): number => values.reduce((sum, value) => sum + value, 0);
const timesTransposed = (a: Matrix, b: Matrix): Matrix =>
  a.map((left) => b.map((right) => left.reduce((sum, value, i) => sum + value * right[i], 0)));

function exactAttention(q: Matrix, k: Matrix, v: Matrix): Matrix {
  return q.map((query, row) => {
    const [from, to] = row < OFFSETS[1] ? OFFSETS : OFFSETS.subarray(1);
    return Array.from({ length: WIDTH / HEAD }, (_, h) => {
      const head = (values: number[]): number[] => values.slice(h * HEAD, (h + 1) * HEAD);
      const [scores] = timesTransposed([head(query)], k.slice(from, to).map(head));
      const terms = scores.map((score) => Math.exp(score / HEAD)), sum = total(terms);
      return head(query).map((_, j) =>
        total(terms.map((term, key) => term * v[from + key][h * HEAD + j])) / sum
      );
    }).flat();
  });
}

const X: [number, number] = [ROWS, WIDTH];

const CASES: Record<string, Case> = {
  "product": { shapes: [X, [66, WIDTH]], run: linear, exact: timesTransposed, differentiable: true },
  "attention": {
    shapes: [X, X, X],
    run: (q, k, v) =>
      attend({ q, k, v }, {
        queryOffsets: OFFSETS,
        keyOffsets: OFFSETS,
        heads: WIDTH / HEAD,
        keyHeads: WIDTH / HEAD,
        scale: 1 / HEAD,
      }),
    exact: exactAttention,
    differentiable: true,
  },
  "norm": {
    shapes: [X],
    run: (x) => normalize(x, { centred: false, epsilon: 1e-5 }),
    exact: (x) =>
      x.map((row) => row.map((value) => value / Math.sqrt(total(row.map((v) => v * v)) / WIDTH + 1e-5))),
    differentiable: true,
  },
  "activation": {
    shapes: [X],
    run: (x) => activate(x, "silu"),
    exact: (x) => each(x, (value) => value / (1 + Math.exp(-value))),
    differentiable: true,
  },
  "loss": {
    shapes: [X],
    run: (x) => crossEntropy(x, PICKED),
    exact: (x) => x.map((row, i) => [Math.log(total(row.map(Math.exp))) - row[PICKED[i]]]),
    differentiable: true,
  },
  "lookup": {
    shapes: [X],
    run: (x) => takeRows(x, PICKED),
    exact: (x) => Array.from(PICKED, (row) => x[row]),
    differentiable: true,
  },
  "noise": {
    shapes: [X],
    run: (base) => AddNoise({ base }, { ...SOURCE, shape: X, scale: 3, fixedShape: true }),
    exact: (x) => each(x, (value, row, column) => value + 3 * noiseAt(SOURCE, row * WIDTH + column)),
  },
  "Adam": {
    shapes: [X, X, X],
    run: (weight, first, gradient) => Adam({ weight, first, second: tf.square(first), gradient }, ADAM)[0],
    exact: (weight, m, g) =>
      each(weight, (value, i, j) =>
        ADAM.keep * value - ADAM.rate * (0.9 * m[i][j] + 0.1 * g[i][j]) /
          (ADAM.correction * Math.sqrt(0.5 * m[i][j] ** 2 + 0.5 * g[i][j] ** 2) + ADAM.epsilon)),
  },
};

const flat = (x: Matrix): Float64Array => Float64Array.from(x.flat());

async function errorsOf(
  kernel: string,
  { shapes, run, exact, differentiable }: Case,
): Promise<KernelError[]> {
  const random = new Random(0, kernel);
  const draw = (like: Matrix): Matrix => each(like, () => Math.fround(random.normal()));
  const inputs = shapes.map(([rows, columns]) => draw(new Array(rows).fill(new Array(columns).fill(0))));
  const tensors = (): Tensor[] => inputs.map((x) => tf.tensor2d(x)), wanted = exact(...inputs);
  const errors = [{ kernel, error: relativeError(await valuesOf(() => run(...tensors())), flat(wanted)) }];
  if (!differentiable) return errors;

  // The gradient of ⟨output, dy⟩ along a random direction, against a central difference.
  const dy = draw(wanted), along = inputs.map(draw), step = 1e-5;
  const gradient = await valuesOf(() => {
    const gradients = tf.grads((...xs) => tf.sum(tf.mul(tf.reshape(run(...xs), [-1]), dy.flat())))(tensors());
    return tf.concat(gradients.map((part) => tf.reshape(part, [-1])));
  });
  const [ahead, behind] = [step, -step].map((distance) =>
    dot(
      flat(dy),
      flat(exact(...inputs.map((x, n) => each(x, (value, i, j) => value + distance * along[n][i][j])))),
    )
  );
  const miss = dot(gradient, flat(along.flat())) - (ahead - behind) / (2 * step);
  return [...errors, {
    kernel: `${kernel} gradient`,
    error: Math.abs(miss) / Math.sqrt(dot(gradient, gradient)),
  }];
}

/** Weights in fewer bits, with values that those bits hold exactly. */
async function narrowErrors(): Promise<KernelError[]> {
  const levels = Float32Array.from({ length: 4096 }, (_, i) => 2 * LEVELS[i * 7 % 16]);
  const unpacked = await valuesOf(() => UnpackFourBit(packFourBit(levels), { shape: [64, 64] }));
  const errors = [{ kernel: "4-bit weights", error: relativeError(unpacked, levels) }],
    backend = capabilities();
  if (!backend.keeps?.("F16")) return errors;
  const halves = Float16Array.from(levels, (level, i) => level * 2 ** -(i % 24));
  const stored = await backend.store!(
    "F16",
    [64, 64],
    (bytes) => Promise.resolve(bytes.set(new Uint8Array(halves.buffer))),
  );
  using _ = owned(stored);
  const widened = await stored.data<"float32">();
  return [...errors, { kernel: "16-bit weights", error: relativeError(widened, Float32Array.from(halves)) }];
}

/** The error of each kernel on the backend in use. */
export async function kernelErrors(): Promise<KernelError[]> {
  const errors: KernelError[] = [];
  for (const [kernel, checked] of Object.entries(CASES)) errors.push(...await errorsOf(kernel, checked));
  return [...errors, ...await narrowErrors()];
}
