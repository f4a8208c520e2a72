/**
 * Compares every native kernel with float64, on odd shapes and guarded arrays, and prints the number of cases.
 * `TUNEBOOK_KERNELS` names the instruction set. It is a script, so that it can run under an emulator.
 */
import { Random } from "../../../lib/base/random.ts";
import { startEngine } from "../../../lib/gpu/cpu/engine.ts";
import { JOB_NAMES, type JobName } from "../../../lib/gpu/cpu/jobs.ts";
import { multiply, type Source, sourceParameters } from "../../../lib/gpu/cpu/multiply.ts";
import { STORED_FORMATS, type StoredFormat } from "../../../lib/gpu/formats.ts";
import { noiseAt, stream } from "../../../lib/gpu/noise.ts";
import { FORMATS } from "../../../lib/models/files/number_formats.ts";
import { addressOf, guarded, startOver } from "./guarded.ts";
import { FORMAT_NAMES, randomStored } from "./stored.ts";

const engine = await startEngine(), { pool } = engine, random = new Random(1, "native kernels");
const called = new Set<JobName>(), plainRun = pool.run.bind(pool);
pool.run = (name, ...rest) => (called.add(name), plainRun(name, ...rest));
let cases = 0;

const sum = (count: number, term: (i: number) => number) => {
  let total = 0;
  for (let i = 0; i < count; i++) total += term(i);
  return total;
};
const draw = (count: number, deviation = 1) =>
  guarded(new Float32Array(randomStored("F32", count, random.seed(), deviation).buffer));
const blank = (count: number, value = NaN) => guarded(new Float32Array(count).fill(value));
const whole = (values: number[]) => guarded(Int32Array.from(values));
const bfloat = (x: number) => {
  const [bits] = new Uint32Array(Float32Array.of(x).buffer);
  return new Float32Array(Uint32Array.of(bits + 0x7fff + (bits >>> 16 & 1) & 0xffff0000).buffer)[0];
};

function run(name: JobName, count: number, ...parameters: (number | ArrayBufferView | undefined)[]) {
  pool.run(name, count, 64, ...parameters.map((one) => typeof one === "number" ? one : addressOf(one)));
}

function expect(what: string, found: ArrayLike<number>, wanted: (i: number) => number, tolerance = 3e-6) {
  for (let i = 0; i < found.length; i++) {
    const exact = wanted(i);
    if (Math.abs(found[i] - exact) <= tolerance * (1 + Math.abs(exact)) || Object.is(found[i], exact)) {
      continue;
    }
    throw new Error(`${what}: entry ${i} is ${found[i]}, and should be ${exact}`);
  }
  cases++;
}

function storedMatrix(format: StoredFormat, size: number, noisy: boolean) {
  const bytes = randomStored(format, size, random.seed()), z = stream(random.seed(), "z");
  const source: Source = {
    address: addressOf(guarded(bytes)),
    format,
    noise: noisy ? [z.key0, z.key1, 0, 0.25] : undefined,
  };
  const widened = blank(size), stored = FORMATS[format].decode(bytes);
  pool.run("widen", size, 256, ...sourceParameters(source), addressOf(widened));
  expect(
    `widening ${format}`,
    widened,
    (i) => stored[i] + (noisy ? 0.25 * noiseAt(z, i) : 0),
    noisy ? 3e-6 : 0,
  );
  return { source, values: widened };
}

function checkProduct(m: number, n: number, k: number, format: StoredFormat, how: Record<string, boolean>) {
  const { turnA, turnB, noisy, rounded, keep, biased } = how, batches = how.stacked ? 3 : 1;
  const a = draw(batches * m * k, k ** -0.5),
    { source, values: b } = storedMatrix(format, batches * k * n, noisy);
  const c = draw(batches * m * n), before = c.slice(), bias = biased && !keep ? draw(batches * n) : undefined;
  const [aRow, aDepth] = turnA ? [1, m] : [k, 1], [bDepth, bColumn] = turnB ? [1, k] : [n, 1];
  multiply(engine, {
    batches,
    sizes: [m, n, k],
    a: [addressOf(a), m * k, aRow, aDepth],
    b: [source, k * n, bDepth, bColumn],
    c: [addressOf(c), m * n, n],
    scale: 0.5,
    bias: addressOf(bias),
    keep,
    rounded,
  });
  const [left, right] = rounded ? [a.map(bfloat), b.map(bfloat)] : [a, b];
  expect(`[${m}, ${k}] × [${k}, ${n}] in ${format} with ${JSON.stringify(how)}`, c, (at) => {
    const batch = Math.floor(at / (m * n)), i = Math.floor(at / n) % m, j = at % n;
    let total = 0;
    for (let p = 0; p < k; p++) {
      total += left[batch * m * k + i * aRow + p * aDepth] * right[batch * k * n + p * bDepth + j * bColumn];
    }
    return 0.5 * total + (keep ? before[at] : bias?.[batch * n + j] ?? 0);
  });
}

function checkProducts() {
  const SIDES = [1, 2, 3, 7, 8, 9, 15, 17, 31, 33, 47, 49, 65, 97],
    side = () => SIDES[random.below(SIDES.length)];
  const coin = (chance = 0.5) => random.uniform() < chance;
  const large = [[67, 70, 65], [65, 531, 67], [66, 65, 1100], [401, 9, 70], [5, 33, 0], [2, 5, 6500], [
    1,
    6500,
    3,
  ]];
  for (let trial = 0; trial < 270; trial++) {
    startOver(trial % 3 > 0);
    const format = trial < 4 * large.length
      ? FORMAT_NAMES[trial % 3]
      : FORMAT_NAMES[trial % FORMAT_NAMES.length];
    const { values: block } = STORED_FORMATS[format],
      turnB = trial < 4 * large.length ? trial % 2 === 0 : coin();
    let [m, n, k] = large[trial >> 2] ?? (coin(0.15) ? large[0] : [side(), side(), side()]);
    const blocks = (count: number) => block === 1 ? count : block * (1 + random.below(3));
    if (turnB) k = blocks(k);
    else n = blocks(n);
    const rounded = engine.set!.bfloat !== undefined && k > 0 && coin(0.4);
    const stacked = format === "F32" && !rounded && coin(0.3);
    checkProduct(m, n, k, format, {
      turnA: coin(0.3),
      turnB,
      noisy: coin(0.3),
      rounded,
      keep: coin(0.3),
      biased: coin(),
      stacked,
    });
  }
}

function softmaxOf(x: ArrayLike<number>): number[] {
  const top = Math.max(...Array.from(x)), terms = Array.from(x, (value) => Math.exp(value - top));
  const total = sum(terms.length, (i) => terms[i]);
  return terms.map((term) => term / total);
}

function checkAttention(size: number, causal: boolean) {
  const [heads, keyHeads, lengths] = [4, 2, [1, 19, 3]],
    offsets = [0, 1, 20, 23],
    rows = 23,
    scale = size ** -0.5;
  const [q, dy] = [draw(rows * heads * size), draw(rows * heads * size)];
  const [k, v] = [draw(rows * keyHeads * size), draw(rows * keyHeads * size)];
  const visible = lengths.flatMap((length) => Array.from({ length }, (_, t) => causal ? t + 1 : length));
  const starts = visible.map((end) => causal && size % 2 ? Math.max(0, end - 4) : 0),
    cap = size % 3 ? 0 : 1.5;
  const [y, dq, dk, dv] = [q, q, k, v].map(({ length }) => new Float64Array(length));
  for (let row = 0; row < rows; row++) {
    for (let head = 0; head < heads; head++) {
      const first = offsets.findLast((offset) => offset <= row)!, at = (row * heads + head) * size;
      const keys = Array.from(
        { length: visible[row] - starts[row] },
        (_, t) => ((first + starts[row] + t) * keyHeads + (head >> 1)) * size,
      );
      const scores = keys.map((key) => scale * sum(size, (j) => q[at + j] * k[key + j]));
      const p = softmaxOf(cap ? scores.map((score) => cap * Math.tanh(score / cap)) : scores);
      const dp = keys.map((key) => sum(size, (j) => dy[at + j] * v[key + j])),
        mean = sum(p.length, (t) => p[t] * dp[t]);
      keys.forEach((key, t) => {
        const slope = scale * p[t] * (dp[t] - mean) / (cap ? Math.cosh(scores[t] / cap) ** 2 : 1);
        for (let j = 0; j < size; j++) {
          y[at + j] += p[t] * v[key + j], dv[key + j] += p[t] * dy[at + j];
          dq[at + j] += slope * k[key + j], dk[key + j] += slope * q[at + j];
        }
      });
    }
  }
  const layout = [
    q,
    k,
    v,
    whole(offsets),
    whole(offsets),
    whole(starts),
    whole(visible),
    heads,
    keyHeads,
    size,
    scale,
    cap,
    11,
  ];
  const found = [blank(q.length), blank(q.length), blank(k.length, 0), blank(v.length, 0)];
  run("attention", 3 * keyHeads, ...layout, found[0], 0, 0, 0);
  run("attention", 3 * keyHeads, ...layout, found[1], dy, found[2], found[3]);
  [y, dq, dk, dv].forEach((wanted, i) =>
    expect(`attention's result ${i}, of size ${size}`, found[i], (j) => wanted[j], 1e-5)
  );
}

/** Φ(x), by Simpson's rule. */
const below = (x: number) =>
  0.5 +
  x / 600 * sum(201, (i) => (i % 200 === 0 ? 1 : 2 + 2 * (i % 2)) * Math.exp(-((x * i / 200) ** 2) / 2)) /
    Math.sqrt(2 * Math.PI);

const ACTIVATIONS = {
  gelu: (x: number) => x * below(x),
  geluTanh: (x: number) => x * (1 + Math.tanh(Math.sqrt(2 / Math.PI) * (x + 0.044715 * x ** 3))) / 2,
  silu: (x: number) => x / (1 + Math.exp(-x)),
  relu: (x: number) => Math.max(x, 0),
};

function checkElements(size: number) {
  const [x, y, out] = [draw(size, 2), draw(size), blank(size)];
  for (const [name, f] of Object.entries(ACTIVATIONS)) {
    run(name as JobName, size, x, 0, out);
    expect(name, out, (i) => f(x[i]));
    run(name as JobName, size, x, y, out);
    expect(`${name}'s slope`, out, (i) => y[i] * (f(x[i] + 1e-5) - f(x[i] - 1e-5)) / 2e-5);
    run(name as JobName, size, blank(size), 0, out);
    expect(`${name} of NaN`, out, () => NaN);
  }
  run("addScaled", size, x, 0.5, y, -3, out);
  expect("addScaled", out, (i) => 0.5 * x[i] - 3 * y[i]);
  run("dotProduct", 1, x, y, size, out);
  expect("dotProduct", out.subarray(0, 1), () => sum(size, (i) => x[i] * y[i]), 1e-5);

  const signs = whole(new Array(Math.ceil(size / 32)).fill(0));
  run("packSigns", signs.length, x, size, signs);
  run("flipSigns", size, y, signs, out);
  expect("signs", out, (i) => x[i] < 0 ? -y[i] : y[i], 0);

  const state = () => [x, y, y.map((value) => value ** 2 + 0.1)].map((values) => guarded(values));
  const [, m, v] = state(), g = draw(size), adam = state(), floored = state();
  run("adam", size, ...adam, g, 0.9, 0.1, 0.99, 0.01, 0.95, 0.1, 1.5, 1e-3);
  expect("adam's moment", adam[1], (i) => 0.9 * m[i] + 0.1 * g[i]);
  expect("adam's square", adam[2], (i) => 0.99 * v[i] + 0.01 * g[i] ** 2);
  expect("adam", adam[0], (i) => 0.95 * x[i] - 0.1 * adam[1][i] / (1.5 * Math.sqrt(adam[2][i]) + 1e-3));
  run("flooredStep", size, ...floored, g, 0.9, 0.2, 0.8, 0.3, 0.5, 2, 1e-3, 0.4, 0.95, 0.1);
  expect("flooredStep", floored[0], (i) => {
    const ratio = (0.9 * m[i] + 0.2 * g[i]) / (2 * Math.max(0.8 * v[i] + 0.3 * g[i] ** 2, 0.5) + 1e-3);
    return 0.95 * x[i] - 0.1 * Math.max(-0.4, Math.min(0.4, ratio));
  });
}

function checkRows(width: number) {
  const rows = 5, size = rows * width, [x, dy, out] = [draw(size, 3), draw(size), blank(size)];
  const [weight, bias, short] = [draw(width), draw(width), blank(rows)], picks = whole([3, 0, 3, 4, 1]);
  const rowOf = (values: Float32Array, at: number) =>
    values.subarray(at - at % width, at - at % width + width);
  for (const centred of [0, 1]) {
    const standard = (at: number) => {
      const row = rowOf(x, at), mean = centred * sum(width, (j) => row[j]) / width;
      const inverse = (sum(width, (j) => (row[j] - mean) ** 2) / width + 0.01) ** -0.5;
      return { inverse, unit: (j: number) => (row[j] - mean) * inverse };
    };
    run("normalize", rows, x, weight, bias, width, centred, 0.01, out);
    expect("normalize", out, (at) => standard(at).unit(at % width) * weight[at % width] + bias[at % width]);
    run("normalizeGradient", rows, x, weight, dy, width, centred, 0.01, out);
    expect("normalizeGradient", out, (at) => {
      const { inverse, unit } = standard(at), g = (j: number) => rowOf(dy, at)[j] * weight[j];
      return inverse *
        (g(at % width) - centred * sum(width, g) / width -
          unit(at % width) * sum(width, (j) => g(j) * unit(j)) / width);
    });
  }
  const targets = whole([0, width - 1, width >> 1, 0, width - 1]), factors = draw(rows);
  run("crossEntropy", rows, x, targets, width, short);
  expect("crossEntropy", short, (row) => -Math.log(softmaxOf(rowOf(x, row * width))[targets[row]]));
  const within = blank(rows), shifted = whole([7, width + 6, 6, width + 7, 7 + (width >> 1)]);
  run("chunkSoftmax", rows, x, shifted, 7, width, 0, short, within, out);
  expect("a chunk's sums", short, (row) => Math.log(sum(width, (j) => Math.exp(x[row * width + j]))));
  expect(
    "a chunk's losses",
    within,
    (row) => -Math.log(softmaxOf(rowOf(x, row * width))[shifted[row] - 7] ?? 1),
  );
  expect(
    "a chunk's softmax",
    out,
    (at) => at % width === shifted[Math.floor(at / width)] - 7 ? 0 : softmaxOf(rowOf(x, at))[at % width],
  );
  run("crossEntropyGradient", rows, x, targets, factors, width, out);
  expect("crossEntropyGradient", out, (at) => {
    const row = Math.floor(at / width);
    return factors[row] * (softmaxOf(rowOf(x, at))[at % width] - +(at % width === targets[row]));
  });
  for (
    const [operation, f] of [
      (a: number, b: number) => a + b,
      (a: number, b: number) => a - b,
      (a: number, b: number) => a * b,
      (a: number, b: number) => a / b,
    ].entries()
  ) {
    run("binary", size, operation, width, x, width, 1, weight, 0, 1, out);
    expect(`binary ${operation} along rows`, out, (at) => f(x[at], weight[at % width]));
    run("binary", size, operation, width, factors, 1, 0, x, width, 1, out);
    expect(`binary ${operation} down columns`, out, (at) => f(factors[Math.floor(at / width)], x[at]));
  }
  run("sumAxis", rows, x, width, 1, short);
  expect("row sums", short, (row) => sum(width, (j) => x[row * width + j]), 1e-5);
  run("sumAxis", 1, x, rows, width, bias);
  expect("column sums", bias, (j) => sum(rows, (row) => x[row * width + j]));
  run("copyStrided", 1, x, 1, 1, width, rows, 0, 0, 1, width, out);
  expect("copyStrided", out, (at) => x[at % rows * width + Math.floor(at / rows)], 0);
  run("widenRows", rows, x, 0, 0, 0, 0, 0, picks, 0, width, out);
  expect("widenRows", out, (at) => x[picks[Math.floor(at / width)] * width + at % width], 0);
  out.set(dy);
  run("addRows", 1, x, picks, rows, width, 2, out);
  expect(
    "addRows",
    out,
    (at) =>
      dy[at] + sum(rows, (r) => picks[r] === Math.floor(at / width) ? 2 * x[r * width + at % width] : 0),
  );
  for (const distribution of ["gaussian", "rademacher"] as const) {
    const z = stream(width, "z", distribution);
    run("addNoise", size, x, picks, width, z.key0, z.key1, +(distribution === "rademacher"), 0.5, out);
    expect(
      distribution,
      out,
      (at) => x[at] + 0.5 * noiseAt(z, picks[Math.floor(at / width)] * width + at % width),
    );
  }
  const [pairs, turned, products] = [draw(4 * size), blank(4 * size), blank(2 * size)];
  run("rotate", rows, pairs, x, dy, 2, 2 * width, width, -1, turned);
  expect("rotate", turned, (at) => {
    const angle = Math.floor(at / (4 * width)) * width + at % width, side = at % (2 * width) < width ? 1 : -1;
    return pairs[at] * x[angle] + side * pairs[at + side * width] * dy[angle];
  });
  run(
    "diagonalProduct",
    2,
    rows,
    4,
    width,
    guarded(pairs.slice(0, 8 * width)),
    4 * width,
    width,
    pairs,
    4 * width,
    width,
    products,
  );
  expect("diagonalProduct", products, (at) => {
    const [p, q, j] = [Math.floor(at / size), Math.floor(at / width) % rows, at % width];
    return sum(4, (s) => pairs[(4 * p + s) * width + j] * pairs[(4 * q + s) * width + j]);
  });
}

checkProducts();
for (const size of [1, 2, 3, 5, 15, 16, 17, 67]) {
  for (const guardEnds of [true, false]) {
    for (
      const check of [
        checkElements,
        checkRows,
        (size: number) => checkAttention(Math.min(size, 33), guardEnds),
      ]
    ) {
      startOver(guardEnds);
      check(size);
    }
  }
}
console.log(
  JSON.stringify({ set: engine.set!.name, cases, uncalled: JOB_NAMES.filter((name) => !called.has(name)) }),
);
