/** TensorFlow.js's own operations that a backend replaces or that training leans on. */
import { assertEquals } from "@std/assert";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { testOnBackends } from "../support/backends.ts";
import { checkValue, checkWithGradient, random, randomIndices, tabulate } from "./support/check.ts";
import { broadcastShape, byCoordinates, matrix, read, sum, sumAxes } from "./support/reference.ts";

testOnBackends("arithmetic broadcasts, and its gradients match float64", async () => {
  const operations = [
    [tf.add, (a, b) => a + b],
    [tf.sub, (a, b) => a - b],
    [tf.mul, (a, b) => a * b],
    [tf.div, (a, b) => a / b],
  ] as [typeof tf.add, (a: number, b: number) => number][];
  // deno-fmt-ignore
  const shapes = [
    [[], []], [[7], [7]], [[5, 3], []], [[1], [5, 3]], [[5, 7], [7]], [[5, 1], [5, 7]], [[5, 1], [1, 7]],
    [[2, 1, 3], [2, 5, 3]], [[3, 1, 5, 1], [2, 1, 7]],
  ];
  for (const [run, f] of operations) {
    for (const [left, right] of shapes) {
      await checkWithGradient(
        `${run.name} of [${left}] and [${right}]`,
        { a: random("a", left), b: random("b", right, 1, 2) },
        ({ a, b }) => run(a, b),
        ({ a, b }) => byCoordinates(broadcastShape(left, right), (at) => f(read(a, at), read(b, at))),
      );
    }
    // Two tasks, whose border falls inside a row.
    const a = random("a", [173, 387]), b = random("b", [387], 1, 2);
    const expected = tabulate(a.shape, (i) => f(a.values[i], b.values[i % 387]));
    await checkValue(`a large ${run.name}`, { a, b }, ({ a, b }) => run(a, b), expected);
  }
});

testOnBackends("matrix products match float64 with every transpose and with broadcast batches", async () => {
  // deno-fmt-ignore
  const cases = [
    [[], [], [1, 1, 1]], [[], [], [1, 19, 5]], [[], [], [5, 19, 1]], [[], [], [7, 1, 9]], [[], [], [29, 31, 23]],
    [[3], [3], [7, 5, 9]], [[2, 3], [1, 1], [2, 17, 3]], [[2, 1], [1, 3], [3, 5, 2]],
  ];
  for (const [outerA, outerB, [m, k, n]] of cases) {
    for (const [turnA, turnB] of [[false, false], [false, true], [true, false], [true, true]]) {
      const pair = (turn: boolean, i: number, j: number) => turn ? [j, i] : [i, j];
      const a = random("a", [...outerA, ...pair(turnA, m, k)]),
        b = random("b", [...outerB, ...pair(turnB, k, n)]);
      const expected = byCoordinates([...broadcastShape(outerA, outerB), m, n], (at) => {
        const outer = at.slice(0, -2), [i, j] = at.slice(-2);
        return sum(
          k,
          (p) => read(a, [...outer, ...pair(turnA, i, p)]) * read(b, [...outer, ...pair(turnB, p, j)]),
        );
      });
      const what = `[${a.shape}] by [${b.shape}], transposing ${turnA} and ${turnB}`;
      await checkValue(what, { a, b }, ({ a, b }) => tf.matMul(a, b, turnA, turnB), expected);
    }
  }
});

testOnBackends("a dense layer's fused product and its gradients match float64", async () => {
  await checkWithGradient(
    "dense",
    { a: random("a", [5, 7]), b: random("b", [7, 3]), bias: random("bias", [3]) },
    ({ a, b, bias }) => tf.fused.matMul({ a, b, bias, activation: "relu" }),
    ({ a, b, bias }) =>
      matrix(5, 3, (i, j) => Math.max(0, bias.values[j] + sum(7, (p) => read(a, [i, p]) * read(b, [p, j])))),
  );
});

testOnBackends("sums and means over any axes match float64", async () => {
  // deno-fmt-ignore
  const cases = [
    [[1], [0]], [[7, 5], [0]], [[7, 5], [1]], [[7, 5], [0, 1]], [[3, 5, 7], [1]], [[3, 5, 7], [2, 1]],
    [[3, 5, 7], [0, 2]], [[3, 1, 7], [1]], [[173, 387], [0]], [[173, 387], [1]], [[70001], [0]], [[3, 4], []],
  ];
  for (const [index, [shape, axes]] of cases.entries()) {
    const x = random("x", shape, 0, 1), keepDims = index % 2 === 1, total = sumAxes(x, axes, keepDims);
    const mean = tabulate(total.shape, (i) => total.values[i] * total.values.length / x.values.length);
    await checkValue(`sum of [${shape}] over ${axes}`, { x }, ({ x }) => tf.sum(x, axes, keepDims), total);
    await checkValue(`mean of [${shape}] over ${axes}`, { x }, ({ x }) => tf.mean(x, axes, keepDims), mean);
  }
});

testOnBackends("many tensors are added at once", async () => {
  const terms = Array.from({ length: 12 }, (_, i) => random(`${i}`, [3, 5]));
  const expected = tabulate([3, 5], (j) => sum(12, (i) => terms[i].values[j]));
  await checkValue("addN", Object.fromEntries(terms.entries()), (t) => tf.addN(Object.values(t)), expected);
});

testOnBackends("transposes, slices and joins and their gradients match float64", async () => {
  // deno-fmt-ignore
  const turns = [
    [[1, 1], [1, 0]], [[37, 19], [1, 0]], [[3, 5, 7], [1, 0, 2]], [[2, 3, 5, 7], [3, 0, 2, 1]],
    [[2, 3, 1, 5, 2], [4, 2, 0, 3, 1]],
  ];
  for (const [shape, order] of turns) {
    await checkWithGradient(
      `transpose of [${shape}]`,
      { x: random("x", shape) },
      ({ x }) => tf.transpose(x, order),
      ({ x }) =>
        byCoordinates(
          order.map((axis) => shape[axis]),
          (at) => read(x, at.map((_, axis) => at[order.indexOf(axis)])),
        ),
    );
  }
  // deno-fmt-ignore
  const cuts = [
    [[7], [6], [1]], [[7, 5], [2, 0], [3, 5]], [[7, 9], [1, 2], [5, 6]], [[2, 3, 5, 7], [1, 1, 0, 3], [1, 2, 5, 3]],
  ];
  for (const [shape, begin, size] of cuts) {
    await checkWithGradient(
      `slice of [${shape}]`,
      { x: random("x", shape) },
      ({ x }) => tf.slice(x, begin, size),
      ({ x }) => byCoordinates(size, (at) => read(x, at.map((index, axis) => index + begin[axis]))),
    );
  }
  await checkWithGradient(
    "concat",
    { a: random("a", [3, 2]), b: random("b", [3, 5]) },
    ({ a, b }) => tf.concat([a, b], 1),
    ({ a, b }) => matrix(3, 7, (i, j) => j < 2 ? read(a, [i, j]) : read(b, [i, j - 2])),
  );
});

testOnBackends("tf.grad of tf.gather sums repeated rows", async () => {
  for (const [count, picks, width] of [[1, 1, 1], [5, 23, 3], [3001, 67, 19]]) {
    const rows = randomIndices("rows", picks, count);
    await checkWithGradient(
      `gather ${[count, picks, width]}`,
      { x: random("x", [count, width]) },
      ({ x }) => tf.gather(x, tf.tensor1d(rows, "int32")),
      ({ x }) => matrix(picks, width, (r, j) => x.values[rows[r] * width + j]),
      "tf.grad",
    );
  }
});

testOnBackends("element-wise functions and softmax match float64", async () => {
  const x = random("x", [5, 7], 0.1, 3);
  for (const name of ["abs", "exp", "log", "sqrt", "tanh", "sign", "square"] as const) {
    const f = name === "square" ? (value: number) => value ** 2 : Math[name];
    await checkValue(name, { x }, ({ x }) => tf[name](x), tabulate(x.shape, (i) => f(x.values[i])));
  }
  const softmax = matrix(5, 7, (i, j) => 1 / sum(7, (p) => Math.exp(read(x, [i, p]) - read(x, [i, j]))));
  await checkValue("softmax", { x }, ({ x }) => tf.softmax(x), softmax);
});

testOnBackends("fills, integers and empty tensors keep their values and types", async () => {
  const list = async (compute: () => tf.Tensor) => [...await valuesOf(compute)];
  assertEquals(await list(() => tf.fill([3], 2.5)), [2.5, 2.5, 2.5]);
  assertEquals(await list(() => tf.zerosLike(tf.tensor([NaN, 1]))), [0, 0]);
  assertEquals(await list(() => tf.add(tf.tensor([1, 2], [2], "int32"), tf.scalar(3, "int32"))), [4, 5]);
  assertEquals(await list(() => tf.greater(tf.tensor([1, 2, 3]), 1.5)), [0, 1, 1]);
  assertEquals(await list(() => tf.argMax(tf.tensor([[1, 3, 2], [5, 4, 0]]), 1)), [1, 0]);
  assertEquals(await list(() => tf.mul(tf.tensor([1, 2], [2], "int32"), tf.scalar(0.5))), [0.5, 1]);
  assertEquals(await list(() => tf.mul(tf.cast(tf.tensor([true, false]), "float32"), 3)), [3, 0]);
  assertEquals(await list(() => tf.mul(tf.mean(tf.tensor([1, 2], [2], "int32")), 2)), [3]);
  assertEquals(await list(() => tf.mul(tf.oneHot([1], 2, 1, 0, "float32"), 3)), [0, 3]);
  assertEquals(await list(() => tf.add(tf.zeros([0, 3]), 1)), []);
  assertEquals(await list(() => tf.sum(tf.zeros([0, 3]), 0)), [0, 0, 0]);
});

testOnBackends("integers and truth values that are cast to float32 are summed as numbers", async () => {
  const sums = await valuesOf(() => {
    const integers = tf.tensor1d([-7, 2, 3], "int32");
    return tf.stack([integers, tf.greater(integers, 0)].map((x) => tf.sum(tf.cast(x, "float32"))));
  });
  assertEquals([...sums], [-2, 2]);
});
