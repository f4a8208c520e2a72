import { assert, assertAlmostEquals, assertEquals, assertLess, assertRejects } from "@std/assert";
import { relativeError } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { liveBytes, owned, PeakMeter, valuesOf } from "../../lib/gpu/memory.ts";
import { LEVELS, packFourBit, UnpackFourBit } from "../../lib/gpu/ops/four_bit.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { FourBitWeight, holdInFourBits } from "../../lib/methods/baselines/qlora.ts";
import { targetLayers } from "../../lib/methods/core/targets.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { loadModel, loadWatched } from "../../lib/models/load.ts";
import { countValues } from "../../lib/models/parameter.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { joined, ROUNDING } from "../../lib/theory/tokenseek/instance.ts";
import { assertClose, LANGUAGE, tiny } from "../models/support.ts";
import { testOnBackends } from "../support/backends.ts";

Deno.test("qlora's levels are evenly spaced quantiles of a normal distribution", async () => {
  // The outermost level is the quantile at 0.9677083, which is 1.848131.
  const masses = await valuesOf(() => tf.erf(tf.mul(LEVELS, 1.848131 * Math.SQRT1_2)));
  assertClose(masses, LEVELS.map((_, i) => (2 * 0.9677083 - 1) * (i - 7) / (i < 7 ? 7 : 8)), 1e-5);
});

async function checkRounding() {
  const random = new Random(0, "weights");
  // A run of zeros, runs of different scales, and a last one that ends inside a word.
  const values = Float32Array.from({ length: 7 * 43 }, (_, i) => random.normal() * (i >> 6) ** 3);
  const packed = packFourBit(values);
  using _ = owned(packed);
  const wanted = values.map((value, i) => {
    const scale = Math.max(...values.slice(i & ~63, (i & ~63) + 64).map(Math.abs));
    return LEVELS.map((level) => scale * level).reduce((a, b) =>
      Math.abs(a - value) <= Math.abs(b - value) ? a : b
    );
  });
  assertClose(await valuesOf(() => UnpackFourBit(packed, { shape: [7, 43] })), wanted, 1e-4);
}

testOnBackends("qlora rounds each value to the nearest level of its run of 64", checkRounding);

testOnBackends("qlora's portable unpacking gives the same", async () => {
  await tf.setBackend("cpu"); // the stock backend, which has none of our kernels
  Object.assign(tf.backend(), { firstUse: false }); // or it prints an advertisement
  await checkRounding();
}, ["cpu"]);

Deno.test("qlora has the loss and gradient of LoRA on the rounded weights", async () => {
  const examples = [{ text: "the quick brown fox" }],
    load = () => loadModel("random", LANGUAGE, tiny("qwen2"));
  using packed = await load(), plain = await load();
  const found = new Problem(packed, examples, await resolveMethod("qlora").adapt(packed, 0));
  targetLayers(packed, ["all"]).forEach(({ adapters: [adapter] }, i) => {
    assert(adapter instanceof FourBitWeight);
    targetLayers(plain, ["all"])[i].weight.assign(adapter.weightChange());
  });
  const wanted = new Problem(plain, examples, await resolveMethod("lora").adapt(plain, 0));
  assertAlmostEquals(await found.objective.loss(), await wanted.objective.loss(), 1e-5);
  assertLess(relativeError(joined(await found.gradient()), joined(await wanted.gradient())), ROUNDING);
});

Deno.test("qlora holds 4.5 bits for each frozen value, and never the whole in float32", async () => {
  const options = tiny("llama", { hidden_size: 64, intermediate_size: 128, num_hidden_layers: 6 });
  const { adapt } = resolveMethod("qlora", { rank: 1 }), empty = liveBytes();
  assertEquals(adapt.onLoaded, holdInFourBits);
  using meter = new PeakMeter();
  using model = await loadWatched("random", LANGUAGE, options, holdInFourBits);
  const frozen = countValues(targetLayers(model, ["all"]).map(({ weight }) => weight));
  const others = countValues(model.parameters.filter(({ role }) => role !== "adapter"));
  assertEquals(liveBytes() - empty, 4.5 / 8 * frozen + 4 * others);
  await new Problem(model, [{ text: "ab" }], await adapt(model, 0)).gradient();
  assertLess(meter.peakBytes, 4 * others + 4 * frozen / 4);
});

Deno.test("qlora refuses a weight that is not finite", async () => {
  using model = await loadModel("random", LANGUAGE, tiny("llama"));
  const [{ weight }] = targetLayers(model, ["up"]);
  weight.assign(tf.fill(weight.shape, NaN));
  await assertRejects(
    async () => await resolveMethod("qlora").adapt(model, 0),
    TunebookError,
    "it holds NaN",
  );
});
