import { assertEquals, assertThrows } from "@std/assert";
import { owned } from "../../lib/gpu/memory.ts";
import { AddAt, sparseLowRankLinear, TakeAt } from "../../lib/gpu/ops/sparse.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { testOnBackends } from "../support/backends.ts";
import { type Array64, checkWithGradient, random, tabulate, withoutLeaks } from "./support/check.ts";

const SUPPORT = [0, 3, 4, 11, 17, 18, 26, 30, 34];

function reference({ x, a, b, values, bias }: Record<string, Array64>) {
  const weight = new Float64Array(35);
  if (a) {
    weight.forEach((_, at) => {
      for (const r of [0, 1]) {
        weight[at] += 4 * b.values[2 * Math.floor(at / 5) + r] * a.values[5 * r + at % 5];
      }
    });
  }
  if (values) SUPPORT.forEach((at, t) => weight[at] += values.values[t]);
  return tabulate([3, 7], (at) =>
    weight.subarray(at % 7 * 5, at % 7 * 5 + 5)
      .reduce((sum, w, j) => sum + w * x.values[5 * Math.floor(at / 7) + j], bias?.values[at % 7] ?? 0));
}

async function checkLayer() {
  const x = random("x", [3, 5]), factors = { a: random("a", [2, 5]), b: random("b", [7, 2]) };
  const values = random("values", [9]), indices = tf.tensor1d(SUPPORT, "int32");
  using _ = owned(indices);
  const run = ({ x, bias, ...parts }: Record<string, Tensor>) =>
    sparseLowRankLinear(x, { shape: [7, 5], scale: 4, indices, ...parts }, bias);
  const cases: Record<string, Array64>[] = [{ ...factors, values, bias: random("bias", [7]) }, factors, {
    values,
  }];
  for (const parts of cases) await checkWithGradient("sparseLowRankLinear", { x, ...parts }, run, reference);
}

/** Float32 would round the last two indices to their neighbours. */
function checkLargeIndices() {
  return withoutLeaks("large indices", async () => {
    const edge = 2 ** 24;
    const taken = tf.tidy(() => {
      const indices = tf.tensor1d([1, edge + 1, edge + 3], "int32"), values = tf.tensor1d([5, 6, 7]);
      const x = AddAt({ base: tf.fill([edge + 8], 0), indices, values }, {});
      return [TakeAt({ x, indices }, {}), tf.slice(x, edge, 5)];
    });
    using _ = owned(taken);
    assertEquals(await Promise.all(taken.map((tensor) => tensor.array())), [[5, 6, 7], [0, 6, 0, 7, 0]]);
  });
}

testOnBackends(
  "a low-rank plus sparse layer and its gradients match float64, with either part absent",
  checkLayer,
);
testOnBackends("indices above 2²⁴ reach their own entries", checkLargeIndices);

testOnBackends("the portable sums and reads at indices give the same", async () => {
  await tf.setBackend("cpu"); // the stock backend, which has none of our kernels
  Object.assign(tf.backend(), { firstUse: false }); // or it prints an advertisement
  await checkLayer();
}, ["cpu"]);

testOnBackends("adding at indices spares a shared base", async () => {
  const [shared, sum] = tf.tidy(() => {
    const base = tf.tensor1d([1, 2]), shared = base.clone();
    return [shared, AddAt({ base, indices: tf.tensor1d([1], "int32"), values: tf.tensor1d([3]) }, {})];
  });
  using _ = owned([shared, sum]);
  assertEquals([await shared.array(), await sum.array()], [[1, 2], [1, 5]]);
});

testOnBackends("indices of the wrong type or number are refused", () =>
  tf.tidy(() => {
    const x = tf.ones([4]);
    assertThrows(() => TakeAt({ x, indices: tf.zeros([1]) }, {}), RangeError);
    assertThrows(
      () => AddAt({ base: x, indices: tf.zeros([1], "int32"), values: tf.ones([2]) }, {}),
      RangeError,
    );
  }));
