import { assertAlmostEquals, assertEquals, assertThrows } from "@std/assert";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { AverageOfShift, AverageScale, LaplaceGradients } from "../../lib/gpu/ops/laplace.ts";
import { packOffsets, PutAt, TakeAtRows, UnpackOffsets } from "../../lib/gpu/ops/support.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { conditionalScale, conditionalTable } from "../../lib/methods/bayestune/conditional.ts";
import { testOnBackends } from "../support/backends.ts";
import { withoutLeaks } from "./support/check.ts";

const read = async (compute: () => Tensor) => [...await valuesOf(compute)];
const ints = (values: number[] | Int32Array) => tf.tensor1d(values, "int32");

function assertNear(found: number[], expected: number[], tolerance = 1e-5) {
  assertEquals(found.length, expected.length);
  expected.forEach((value, i) => assertAlmostEquals(found[i], value, tolerance * Math.abs(value)));
}

async function checkSupports() {
  const put = await read(() => {
    const base = tf.tensor1d([1e8, 2, 3]), shared = base.clone();
    return tf.concat([PutAt({ base, indices: ints([0, 2]), values: tf.tensor1d([0.5, 7]) }, {}), shared]);
  });
  assertEquals(put, [0.5, 2, 7, 1e8, 2, 3]);

  const places = Int32Array.of(1, -1, 0);
  assertEquals(
    await read(() =>
      TakeAtRows({ x: tf.tensor2d([[1, 2], [3, 4]]), indices: ints([1, 2, 4, 5]) }, { places })
    ),
    [4, 0, 1, 2],
  );

  const indices = [0, 65535, 65536 + 32767, 65536 + 32768, 2 * 65536 + 65535];
  const layout = { count: 5, chunk: 65536, perChunk: 2 },
    packed = packOffsets(Int32Array.from(indices), 65536);
  assertEquals(await read(() => UnpackOffsets({ words: ints(packed) }, layout)), indices);
  tf.tidy(() => void assertThrows(() => UnpackOffsets({ words: ints([0]) }, layout), RangeError));
}

async function checkLaplace() {
  const shifts = [0.25, -0.125, 0, 0.5], scales = [0.5, 0.25, 1, 0.001], floored = [0.5, 0.25, 1, 0.01];
  const moved = () => ({ weight: tf.tensor1d(shifts.map((shift) => shift + 1)), anchor: tf.ones([4]) });
  const clip = (value: number) => Math.max(-40, Math.min(40, value));
  for (const log of [false, true]) {
    const form = { log, floor: 0.01 }, scale = () => tf.tensor1d(log ? scales.map(Math.log) : scales);
    const attrs = { ...form, alpha: 3, beta: 6, limit: 40, gain: 0.5 };
    const slopes = floored.map((scale, i) => 1 / scale - 6 + Math.abs(shifts[i]) / scale ** 2);
    assertNear(
      await read(() =>
        tf.concat(LaplaceGradients({ ...moved(), scale: scale(), gradient: tf.fill([4], 3) }, attrs))
      ),
      [
        ...shifts.map((shift, i) => 3 + 0.5 * clip(Math.sign(shift) / floored[i])),
        ...slopes.map((slope, i) => -0.5 * clip(log ? slope * floored[i] + 1 : slope)),
      ],
      1e-4,
    );
    assertNear(
      await read(() => AverageScale({ mean: tf.ones([4]), scale: scale() }, { ...form, share: 0.25 })),
      floored.map((scale) => 0.75 + scale / 4),
    );
  }
  assertNear(
    await read(() =>
      AverageOfShift({ mean: tf.zeros([4]), ...moved() }, { table: conditionalTable(0.01, 100), share: 0.5 })
    ),
    shifts.map((shift) => conditionalScale(Math.abs(shift) || 1e-12, 0.01, 100) / 2),
    2e-4,
  );
}

testOnBackends(
  "entries are put, taken from some rows and unpacked exactly",
  () => withoutLeaks("supports", checkSupports),
);
testOnBackends(
  "the Laplace prior's kernels follow their formulas, floor and limit included",
  () => withoutLeaks("laplace", checkLaplace),
);

testOnBackends("their portable forms give the same", async () => {
  await tf.setBackend("cpu"); // the stock backend, which has none of our kernels
  Object.assign(tf.backend(), { firstUse: false }); // or it prints an advertisement
  await checkSupports();
  await checkLaplace();
}, ["cpu"]);
