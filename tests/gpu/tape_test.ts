import { assertEquals, assertLess, assertThrows } from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { liveBytes, owned, PeakMeter } from "../../lib/gpu/memory.ts";
import { linear } from "../../lib/gpu/ops/linear.ts";
import { needsGradient, Tape, untaped, withGradient } from "../../lib/gpu/tape.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { testOnBackends } from "../support/backends.ts";
import { checkWithGradient, random, tabulate, withoutLeaks } from "./support/check.ts";

const ignore = () => {};

testOnBackends(
  "a frozen weight saves no input, and a trained one does",
  () =>
    withoutLeaks("the tape", () => {
      const x = tf.ones([100, 10]), weight = tf.ones([2, 10]);
      using _ = owned([x, weight]);
      const heldFor = (watched: Tensor[]) => {
        using tape = new Tape();
        for (const tensor of watched) tape.watch(tensor, ignore);
        const before = liveBytes();
        tape.record(() => linear(tf.add(x, x), weight)).dispose();
        return liveBytes() - before;
      };
      // Each addition saves only its own inputs, which were live already.
      assertEquals([heldFor([]), heldFor([x]), heldFor([weight])], [0, 0, 4000]);
    }),
);

testOnBackends(
  "each gradient is handed over before the earlier layers are reached",
  () =>
    withoutLeaks("the tape", () => {
      const x = tf.ones([1, 100]),
        weights = Array.from({ length: 6 }, () => tf.ones([100, 100])),
        order: number[] = [];
      using tape = new Tape();
      weights.forEach((weight, layer) => tape.watch(weight, () => order.push(layer)));
      const output = tape.record(() => weights.reduce((hidden, weight) => linear(hidden, weight), x));
      using _ = owned([x, weights, output]);
      using meter = new PeakMeter();
      tape.backward(output, x);
      assertEquals(order, [5, 4, 3, 2, 1, 0]);
      assertLess(meter.peakBytes, 1.1 * 4 * 100 * 100, "more than one weight's gradient was live");
    }),
);

testOnBackends("a tensor used several times gets the sum of its gradients", async () => {
  const x = random("x", [3, 5]);
  await checkWithGradient(
    "x² + 2x",
    { x },
    ({ x }) => tf.add(tf.add(tf.mul(x, x), x), tf.reshape(tf.concat(tf.split(x, 3)), [3, 5])),
    ({ x }) => tabulate(x.shape, (i) => x.values[i] ** 2 + 2 * x.values[i]),
  );
});

testOnBackends(
  "what is untaped is a constant, and an unused tensor gets no gradient",
  () =>
    withoutLeaks("the tape", async () => {
      const x = tf.scalar(3), unused = tf.scalar(1), gradients: Tensor[] = [];
      using tape = new Tape();
      for (const tensor of [x, unused]) {
        tape.watch(tensor, (gradient) => gradients.push(tf.keep(gradient.clone())));
      }
      const output = tape.record(() => {
        const constant = untaped(() => tf.square(x));
        assertEquals([needsGradient(x), needsGradient(constant)], [true, false]);
        return tf.mul(x, constant);
      });
      tape.backward(output, unused);
      using _ = owned([x, unused, output, gradients]);
      assertEquals(await Promise.all(gradients.map((gradient) => gradient.array())), [9]);
    }),
);

testOnBackends("a throw in either pass, or in a receiver, leaves nothing behind", async () => {
  const fail = (): never => {
    throw new Error("broken");
  };
  const x = tf.ones([3, 3]);
  using _ = owned(x);
  const cases: [string, (hidden: Tensor) => Tensor, () => void][] = [
    ["the forward pass", fail, ignore],
    [
      "the backward pass",
      (hidden) =>
        tf.square(
          withGradient({ hidden }, () => tf.neg(hidden), () => ({ save: { hidden }, backward: fail })),
        ),
      ignore,
    ],
    ["the receiver", tf.square, fail],
  ];
  for (const [name, finish, receive] of cases) {
    await withoutLeaks(name, () => {
      assertThrows(
        () => {
          using tape = new Tape();
          tape.watch(x, receive);
          const output = tape.record(() => finish(linear(tf.square(x), x)));
          using _ = owned(output);
          tape.backward(output, x);
        },
        Error,
        "broken",
      );
      assertEquals(needsGradient(x), false, "the tape is still recording");
    });
  }
});

testOnBackends(
  "an operation with no gradient is named, with a way forward",
  () =>
    withoutLeaks("the tape", () => {
      const x = tf.ones([3]);
      using tape = new Tape();
      tape.watch(x, ignore);
      const output = tape.record(() => tf.gatherND(x, [[2], [0], [1]]));
      using _ = owned([x, output]);
      assertThrows(() => tape.backward(output, x), TunebookError, '"GatherNd", which has no gradient: use');
    }),
);

testOnBackends("the peak meter counts a shared buffer once and remembers what was freed", () => {
  const earlier = tf.ones([1000]);
  using _ = owned(earlier);
  const before = liveBytes(), outer = new PeakMeter();
  tf.tidy(() => {
    const x = tf.ones([10, 10]);
    tf.reshape(x.clone(), [100]);
    assertEquals(liveBytes() - before, 400);
    using inner = new PeakMeter();
    tf.neg(x).dispose();
    tf.neg(x).dispose();
    assertEquals(inner.peakBytes, 400);
  });
  assertEquals([outer.peakBytes, liveBytes()], [800, before]);
  outer[Symbol.dispose]();
  tf.ones([5000]).dispose();
  assertEquals(outer.peakBytes, 800);
});

testOnBackends(
  "live bytes follow a variable through its assignments",
  () =>
    withoutLeaks("a variable", () => {
      const before = liveBytes(), variable = tf.tidy(() => tf.variable(tf.ones([100])));
      for (let step = 0; step < 3; step++) tf.tidy(() => void variable.assign(tf.neg(variable)));
      assertEquals(liveBytes() - before, 400);
      variable.dispose();
    }),
);

testOnBackends(
  "sums, reshapes and products with a constant keep no activation",
  () =>
    withoutLeaks("the tape", () => {
      const x = tf.ones([100, 10]), constant = tf.ones([10, 10]);
      using _ = owned([x, constant]);
      const savedBy = (operation: (hidden: Tensor) => Tensor) => {
        using tape = new Tape();
        tape.watch(x, ignore);
        tape.record(() => tf.sum(operation(tf.neg(x)))).dispose();
        return Math.floor(tape.savedBytes() / 4000);
      };
      const linearOnes = (h: Tensor) =>
        tf.div(
          tf.matMul(tf.mul(2, tf.sub(tf.concat([tf.reshape(tf.add(h, h), [-1, 10]), h]), 1)), constant),
          3,
        );
      assertEquals([savedBy(linearOnes), savedBy((h) => tf.mul(h, h)), savedBy((h) => tf.div(1, h))], [
        0,
        1,
        1,
      ]);
    }),
);
