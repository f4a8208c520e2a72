import { assertEquals, assertNotEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { owned } from "../../lib/gpu/memory.ts";
import { AddNoise, noiseAt, stream } from "../../lib/gpu/noise.ts";
import { AddProduct } from "../../lib/gpu/ops/linear.ts";
import { AddRows } from "../../lib/gpu/ops/rows.ts";
import { Adam, AddScaled, Dot } from "../../lib/gpu/ops/update.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { testOnBackends } from "../support/backends.ts";
import {
  type Array64,
  assertMatches,
  checkValue,
  random,
  randomIndices,
  tabulate,
  toTensor,
  withoutLeaks,
} from "./support/check.ts";
import { matrix, sum } from "./support/reference.ts";

const SHAPES = [[1, 1], [7, 5], [173, 387]];

/** Each kernel that may overwrite its base, with what it must give. */
function updatesOf(base: Array64): Record<string, [(base: Tensor, overwrite: boolean) => Tensor, Array64]> {
  const { shape, values } = base, [count, width] = shape, source = stream(3, "weight");
  const x = random("x", shape), left = random("left", [count, 3]), right = random("right", [width, 3]);
  const rows = randomIndices("rows", 11, count), added = random("added", [11, width]);
  const plus = (change: (row: number, column: number) => number) =>
    matrix(count, width, (i, j) => values[i * width + j] + change(i, j));
  return {
    AddScaled: [
      (base, overwrite) => AddScaled({ base, x: toTensor(x) }, { keep: 0.75, scale: -2, overwrite }),
      tabulate(shape, (i) => 0.75 * values[i] - 2 * x.values[i]),
    ],
    AddNoise: [
      (base, overwrite) => AddNoise({ base }, { ...source, shape, scale: 0.5, overwrite }),
      plus((i, j) => 0.5 * noiseAt(source, i * width + j)),
    ],
    AddProduct: [
      (base, overwrite) =>
        AddProduct({ base, left: toTensor(left), right: toTensor(right) }, { scale: -0.5, overwrite }),
      plus((i, j) => -0.5 * sum(3, (p) => left.values[i * 3 + p] * right.values[j * 3 + p])),
    ],
    AddRows: [
      (base, overwrite) => AddRows({ base, values: toTensor(added) }, { rows, count, scale: 2, overwrite }),
      plus((i, j) => sum(11, (r) => rows[r] === i ? 2 * added.values[r * width + j] : 0)),
    ],
  };
}

testOnBackends("updates match float64 and leave their base alone unless told otherwise", async () => {
  for (const shape of SHAPES) {
    const base = random("base", shape);
    for (const [name, [run, expected]] of Object.entries(updatesOf(base))) {
      await checkValue(`${name} of [${shape}]`, { base }, (t) => tf.tidy(() => run(t.base, false)), expected);
    }
  }
});

testOnBackends("overwriting never changes a buffer that another tensor shares", async () => {
  const start = random("base", [7, 5]);
  for (const [name, [run, expected]] of Object.entries(updatesOf(start))) {
    for (
      const share of [
        (x: Tensor) => x.clone(),
        (x: Tensor) => tf.reshape(x, [7, 5]),
        (x: Tensor) => tf.slice(x, 0, 7),
      ]
    ) {
      await withoutLeaks(name, async () => {
        const base = toTensor(start), other = share(base), result = tf.tidy(() => run(base, true));
        using _ = owned([base, other, result]);
        await assertMatches(result, expected, name);
        await assertMatches(other, start, `the tensor that shares the base of ${name}`, 0);
      });
    }
  }
});

testOnBackends("an unshared base is overwritten in place, and an earlier read keeps its values", async () => {
  for (const shape of SHAPES) {
    const start = random("base", shape);
    for (const [name, [run, expected]] of Object.entries(updatesOf(start))) {
      await withoutLeaks(name, async () => {
        const base = tf.tidy(() => tf.mul(toTensor(start), 1)),
          finished = await base.data(),
          underWay = base.data();
        const result = tf.tidy(() => run(base, true));
        using _ = owned(result);
        assertStrictEquals(result.dataId, base.dataId, `${name} made a new buffer`);
        for (const read of [finished, await underWay]) assertEquals(new Float64Array(read), start.values);
        base.dispose();
        await assertMatches(result, expected, `${name} of [${shape}]`);
      });
    }
  }
}, ["cpu", "webgpu"]);

testOnBackends("overwriting leaves the array that a tensor was made from alone", async () => {
  const values = Float32Array.of(1, 2, 3), base = tf.tensor(values);
  const result = AddScaled({ base, x: base }, { keep: 1, scale: 2, overwrite: true });
  using _ = owned([base, result]);
  assertEquals([...await result.data()], [3, 6, 9]);
  assertEquals([...values], [1, 2, 3]);
});

testOnBackends("a stack of low-rank products is added to a stack of matrices", async () => {
  for (const [stack, m, n, rank] of [[1, 1, 1, 1], [3, 7, 5, 1], [2, 67, 131, 9]]) {
    const base = random("base", [stack, m, n]),
      left = random("l", [stack, m, rank]),
      right = random("r", [stack, n, rank]);
    const expected = tabulate(base.shape, (i) => {
      const row = Math.floor(i / n), column = Math.floor(row / m) * n + i % n;
      return base.values[i] +
        3 * sum(rank, (p) => left.values[row * rank + p] * right.values[column * rank + p]);
    });
    await checkValue(
      `[${base.shape}]`,
      { base, left, right },
      ({ base, left, right }) => AddProduct({ base, left, right }, { scale: 3 }),
      expected,
    );
  }
});

testOnBackends("dot products match float64", async () => {
  for (const size of [1, 7, 67, 300_001]) {
    const a = random("a", [size], 0, 1), b = random("b", [size, 1], 0, 1);
    const expected = tabulate([], () => sum(size, (i) => a.values[i] * b.values[i]));
    await checkValue(`${size}`, { a, b }, ({ a, b }) => Dot({ a, b }, {}), expected);
  }
});

testOnBackends("an Adam step matches float64 and spares a shared weight", async (device) => {
  const attrs = { beta1: 0.9, beta2: 0.999, keep: 0.99, rate: 0.1, correction: 1.5, epsilon: 1e-3 };
  for (const shape of SHAPES) {
    const w = random("w", shape),
      m = random("m", shape),
      v = random("v", shape, 0, 1),
      g = random("g", shape);
    const newM = tabulate(shape, (i) => 0.9 * m.values[i] + 0.1 * g.values[i]);
    const newV = tabulate(shape, (i) => 0.999 * v.values[i] + 0.001 * g.values[i] ** 2);
    const newW = tabulate(
      shape,
      (i) => 0.99 * w.values[i] - 0.1 * newM.values[i] / (1.5 * Math.sqrt(newV.values[i]) + 1e-3),
    );
    await withoutLeaks("Adam", async () => {
      const [weight, first, second, gradient] = [w, m, v, g].map(toTensor), shared = weight.clone();
      const results = Adam({ weight, first, second, gradient }, attrs);
      using _ = owned([weight, first, second, gradient, shared, results]);
      for (const [i, expected] of [newW, newM, newV].entries()) {
        await assertMatches(results[i], expected, `result ${i}`);
      }
      await assertMatches(shared, w, "the shared weight", 0);
      assertNotEquals(await results[0].data(), await shared.data());
      if (device.name !== "cuda") {
        assertStrictEquals(results[1].dataId, first.dataId, "Adam copied its moment");
      }
    });
  }
});

testOnBackends("updates refuse tensors of the wrong size", () =>
  tf.tidy(() => {
    const base = tf.ones([2, 3]), odd = tf.ones([5, 2]), rows = Int32Array.of(0, 1, 2, 3, 4);
    assertThrows(() => AddScaled({ base, x: odd }, { keep: 1, scale: 1 }), RangeError);
    assertThrows(() => AddNoise({ base }, { ...stream(0, ""), shape: [5, 2], scale: 1 }), RangeError);
    assertThrows(() => AddProduct({ base, left: odd, right: odd }, { scale: 1 }), RangeError);
    assertThrows(() => AddRows({ values: odd }, { rows, count: 4, scale: 1 }), RangeError);
    assertThrows(() => Dot({ a: base, b: odd }, {}), RangeError);
  }), ["cpu", "webgpu"]);
