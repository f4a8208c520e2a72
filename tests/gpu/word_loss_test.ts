import { assertLess } from "@std/assert";
import { relativeError } from "../../lib/base/algebra.ts";
import { PeakMeter, valuesOf } from "../../lib/gpu/memory.ts";
import { noise, stream } from "../../lib/gpu/noise.ts";
import { linear } from "../../lib/gpu/ops/linear.ts";
import { crossEntropy } from "../../lib/gpu/ops/loss.ts";
import { softCap } from "../../lib/gpu/ops/soft_cap.ts";
import { wordLosses } from "../../lib/gpu/ops/word_loss.ts";
import { Tape } from "../../lib/gpu/tape.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { testOnBackends } from "../support/backends.ts";

const draw = (name: string, ...shape: number[]) => noise(stream(0, name), shape);

testOnBackends("the chunked word loss and its three gradients are those of all the logits", async () => {
  for (const [words, cap] of [[5], [128], [389], [389, 4]]) {
    const targets = Int32Array.of(0, words - 1, words >> 1, 0, 127 % words, 128 % words, 3);
    const results = (loss: (x: Tensor, weight: Tensor, bias: Tensor) => Tensor) =>
      [0, 1, 2, 3].map((pick) =>
        valuesOf(() => {
          const inputs = [draw("x", 7, 9), draw("weight", words, 9), draw("bias", words)];
          const { value, grads } = tf.valueAndGrads((...all: Tensor[]) =>
            tf.reshape(loss(all[0], all[1], all[2]), [-1])
          )(inputs, draw("dy", 7));
          return [value, ...grads][pick];
        })
      );
    const wanted = await Promise.all(
      results((x, weight, bias) => crossEntropy(softCap(linear(x, weight, bias), cap), targets)),
    );
    const found = await Promise.all(
      results((x, weight, bias) => wordLosses(x, { weight, bias }, targets, cap)),
    );
    found.forEach((values, i) =>
      assertLess(relativeError(values, wanted[i]), 3e-6, `result ${i} of ${words} words`)
    );
  }
});

testOnBackends("neither pass of the word loss holds more than a small share of the logits", () => {
  const [rows, words] = [256, 8192];
  tf.tidy(() => {
    const [x, weight, dy] = [draw("x", rows, 8), draw("weight", words, 8), tf.ones([rows, 1])];
    using meter = new PeakMeter();
    using tape = new Tape();
    for (const watched of [x, weight]) tape.watch(watched, () => {});
    tape.backward(
      tape.record(() => wordLosses(x, { weight }, new Int32Array(rows).map((_, i) => 31 * i))),
      dy,
    );
    assertLess(meter.peakBytes, 0.15 * 4 * rows * words);
  });
}, ["cpu"]);
