import { assertEquals, assertThrows } from "@std/assert";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { activate, type Activation } from "../../lib/gpu/ops/activation.ts";
import { attend } from "../../lib/gpu/ops/attention.ts";
import { mixBlocks } from "../../lib/gpu/ops/blocks.ts";
import { linear } from "../../lib/gpu/ops/linear.ts";
import { crossEntropy } from "../../lib/gpu/ops/loss.ts";
import { normalize, Orthonormalize, unitRows } from "../../lib/gpu/ops/norm.ts";
import { rotate } from "../../lib/gpu/ops/rotary.ts";
import { sumRows, takeRows } from "../../lib/gpu/ops/rows.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { testOnBackends } from "../support/backends.ts";
import { checkValue, checkWithGradient, random, randomIndices, tabulate, toTensor } from "./support/check.ts";
import * as exact from "./support/reference.ts";

testOnBackends("linear layers and their gradients match float64", async () => {
  // [rows, inputs, outputs]: vectors, one past a tile, and each side in turn past a packed block
  // deno-fmt-ignore
  const sizes = [
    [1, 1, 1], [1, 37, 5], [5, 37, 1], [7, 1, 9], [2, 17, 33], [33, 17, 2], [6, 4, 8], [7, 5, 9], [67, 65, 66],
    [13, 389, 17], [13, 263, 389], [389, 19, 263], [3, 2051, 5],
  ];
  for (const [rows, inputs, outputs] of sizes) {
    const x = random("x", [rows, inputs]), weight = random("w", [outputs, inputs]);
    const arrays = { x, weight, ...(rows % 2 ? { bias: random("b", [outputs]) } : {}) };
    await checkWithGradient(
      `${[rows, inputs, outputs]}`,
      arrays,
      (t) => linear(t.x, t.weight, t.bias),
      exact.linear,
    );
  }
});

testOnBackends("grouped linear layers and their gradients match float64", async () => {
  for (
    const sizes of [[1, 5, 3, 7], [3, 1, 1, 1], [4, 7, 1, 5], [4, 7, 5, 1], [3, 1, 19, 5], [3, 71, 33, 67]]
  ) {
    const [groups, rows, inputs, outputs] = sizes;
    const arrays = {
      x: random("x", [rows, groups * inputs]),
      weight: random("w", [groups, outputs, inputs]),
      bias: random("b", [groups * outputs]),
    };
    await checkWithGradient(`${sizes}`, arrays, (t) => linear(t.x, t.weight, t.bias), exact.linear);
  }
});

testOnBackends("activations and their gradients match float64, far into the tails", async () => {
  for (const [kind, f] of Object.entries(exact.ACTIVATIONS)) {
    for (const [size, reach] of [[1, 1], [7, 3], [35, 120], [2 ** 14 + 3, 6]]) {
      await checkWithGradient(
        `${kind} of ${size}`,
        { x: random(kind, [size], -reach, reach) },
        ({ x }) => activate(x, kind as Activation),
        ({ x }) => tabulate(x.shape, (i) => f(x.values[i])),
      );
    }
  }
});

testOnBackends("layer and RMS normalisation and their gradients match float64", async () => {
  for (const shape of [[1, 3], [3, 1], [2, 3, 5], [45, 387], [2, 2 ** 14 + 1]]) {
    for (const [centred, affine] of [[true, 2], [false, 1], [true, 0]] as const) {
      const width = [shape.at(-1)!], epsilon = 1e-2;
      const all = { x: random("x", shape, -1, 3), weight: random("w", width), bias: random("b", width) };
      await checkWithGradient(
        `[${shape}], centred ${centred}`,
        Object.fromEntries(Object.entries(all).slice(0, 1 + affine)),
        ({ x, weight, bias }) => normalize(x, { centred, epsilon }, weight, bias),
        (arrays) => exact.normalize(arrays, centred, epsilon),
      );
    }
  }
});

testOnBackends("layer normalisation survives a large mean, and unit rows a row of zeros", async () => {
  const x = random("x", [3, 37], 299, 301), attrs = { centred: true, epsilon: 1e-12 };
  await checkValue(
    "large mean",
    { x },
    (t) => normalize(t.x, attrs),
    exact.normalize({ x }, true, 1e-12),
    2e-4,
  );
  const rows = tabulate([2, 2], (i) => [3, 4, 0, 0][i]);
  await checkValue(
    "unit rows",
    { rows },
    (t) => unitRows(t.rows),
    tabulate([2, 2], (i) => rows.values[i] / 5),
  );
});

testOnBackends("orthonormalising is Gram-Schmidt, and a dependent row becomes zero", async () => {
  for (const [stack, rank, width] of [[1, 1, 1], [3, 1, 7], [2, 5, 67], [1, 3, 389]]) {
    const x = random("x", [stack, rank, width]), dependent = rank > 2 ? 1 : -1;
    if (dependent > 0) x.values.copyWithin(width, 0, width);
    const values = x.values.slice(), row = (r: number) => values.subarray(r * width, (r + 1) * width);
    for (let r = 0; r < stack * rank; r++) {
      for (let earlier = r - r % rank; earlier < r; earlier++) {
        const along = exact.sum(width, (j) => row(r)[j] * row(earlier)[j]);
        row(r).set(row(r).map((value, j) => value - along * row(earlier)[j]));
      }
      const length = r === dependent ? Infinity : Math.hypot(...row(r));
      row(r).set(row(r).map((value) => value / length));
    }
    await checkValue(`[${x.shape}]`, { x }, (t) => Orthonormalize({ x: t.x }, {}), {
      shape: x.shape,
      values,
    });
  }
});

testOnBackends("rotary embedding and its gradient match float64", async () => {
  for (const [rows, heads, half, headSize] of [[1, 1, 1, 2], [5, 3, 3, 6], [347, 3, 33, 66], [5, 3, 2, 23]]) {
    const angles = random("angles", [rows, half], -3, 3).values;
    const table = (f: (x: number) => number) => toTensor(tabulate([rows, half], (i) => f(angles[i])));
    await checkWithGradient(
      `${[rows, heads, half]}`,
      { x: random("x", [rows, heads * headSize]) },
      ({ x }) => rotate(x, { cosines: table(Math.cos), sines: table(Math.sin), headSize }),
      ({ x }) =>
        exact.matrix(rows, x.shape[1], (row, j) => {
          const angle = angles[row * half + j % headSize % half], at = row * x.shape[1] + j;
          if (j % headSize >= 2 * half) return x.values[at];
          const partner = j % headSize < half ? -x.values[at + half] : x.values[at - half];
          return x.values[at] * Math.cos(angle) + partner * Math.sin(angle);
        }),
    );
  }
});

testOnBackends("cross-entropy and its gradient match float64, with huge logits too", async () => {
  for (const [rows, classes, reach] of [[1, 1, 1], [7, 2, 3], [5, 13, 200], [131, 131, 5], [3, 30522, 10]]) {
    const targets = randomIndices("targets", rows, classes);
    await checkWithGradient(
      `${[rows, classes]}`,
      { logits: random("logits", [rows, classes], -reach, reach) },
      ({ logits }) => crossEntropy(logits, targets),
      ({ logits }) => exact.crossEntropy(logits, targets),
    );
  }
});

testOnBackends("taking and summing rows, with repeats and gaps, match float64", async () => {
  for (const [count, picks, width] of [[1, 1, 1], [3, 41, 5], [301, 67, 131]]) {
    const rows = randomIndices("rows", picks, count);
    await checkWithGradient(
      `take ${[count, picks, width]}`,
      { x: random("x", [count, width]) },
      ({ x }) => takeRows(x, rows),
      ({ x }) => exact.matrix(picks, width, (r, j) => x.values[rows[r] * width + j]),
    );
    await checkWithGradient(
      `sum ${[count, picks, width]}`,
      { x: random("x", [picks, width]) },
      ({ x }) => sumRows(x, rows, count),
      ({ x }) =>
        exact.matrix(
          count,
          width,
          (s, j) => exact.sum(picks, (r) => rows[r] === s ? x.values[r * width + j] : 0),
        ),
    );
  }
});

testOnBackends("fused operations also differentiate under tf.grad", async () => {
  const arrays = { x: random("x", [5, 7]), weight: random("w", [3, 7]), bias: random("b", [3]) };
  await checkWithGradient("linear", arrays, (t) => linear(t.x, t.weight, t.bias), exact.linear, "tf.grad");
});

testOnBackends("a NaN reaches the result, so that a diverged run is noticed", async () => {
  const layout = {
    queryOffsets: Int32Array.of(0, 1),
    keyOffsets: Int32Array.of(0, 1),
    heads: 1,
    keyHeads: 1,
    scale: 1,
  };
  const operations = {
    linear: (x: tf.Tensor) => linear(x, tf.ones([1, 3])),
    gelu: (x: tf.Tensor) => activate(x, "gelu"),
    silu: (x: tf.Tensor) => activate(x, "silu"),
    relu: (x: tf.Tensor) => activate(x, "relu"),
    normalize: (x: tf.Tensor) => normalize(x, { centred: true, epsilon: 1e-5 }),
    attention: (q: tf.Tensor) => attend({ q, k: tf.ones([1, 3]), v: tf.ones([1, 3]) }, layout),
    crossEntropy: (x: tf.Tensor) => crossEntropy(x, Int32Array.of(1)),
  };
  for (const [name, run] of Object.entries(operations)) {
    const [first] = await valuesOf(() => run(tf.tensor([[NaN, 1, 2]])));
    assertEquals(first, NaN, `${name} turned NaN into ${first}`);
  }
});

testOnBackends("sizes and indices that do not fit are refused", () =>
  tf.tidy(() => {
    const x = tf.ones([2, 4]), both = Int32Array.of(0, 3);
    assertThrows(() => linear(x, tf.ones([3, 5])), RangeError, "[3,5]");
    assertThrows(() => normalize(x, { centred: true, epsilon: 0 }, tf.ones([3])), RangeError, "[3]");
    assertThrows(() => takeRows(x, Int32Array.of(2)), RangeError, "row 2");
    assertThrows(() => sumRows(x, Int32Array.of(0, -1), 2), RangeError, "segment -1");
    assertThrows(() => crossEntropy(x, Int32Array.of(0, 4)), RangeError, "class 4");
    const layout = { queryOffsets: both, keyOffsets: both, heads: 1, keyHeads: 1, scale: 1 };
    assertThrows(() => attend({ q: x, k: x, v: x }, layout), RangeError, "do not fit");
  }));

testOnBackends("mixing blocks by diagonals, and its gradients, match float64", async () => {
  for (const [rows, blocks, rank] of [[1, 1, 1], [3, 2, 3], [5, 3, 5], [7, 5, 13], [131, 16, 8]]) {
    await checkWithGradient(
      `${[rows, blocks, rank]}`,
      { u: random("u", [rows, blocks * rank]), diagonals: random("d", [blocks, blocks, rank]) },
      ({ u, diagonals }) => mixBlocks(u, diagonals),
      ({ u, diagonals }) =>
        exact.matrix(rows, blocks * rank, (row, column) => {
          const i = Math.floor(column / rank), k = column % rank;
          let sum = 0;
          for (let j = 0; j < blocks; j++) {
            sum += diagonals.values[(i * blocks + j) * rank + k] * u.values[(row * blocks + j) * rank + k];
          }
          return sum;
        }),
    );
  }
});
