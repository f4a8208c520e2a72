import {
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertLess,
  assertNotEquals,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { norm } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { liveBytes, valuesOf } from "../../lib/gpu/memory.ts";
import { noise, stream } from "../../lib/gpu/noise.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { merge } from "../../lib/methods/core/merge.ts";
import { AttentionMap } from "../../lib/methods/lorada/map.ts";
import type { MapOptions } from "../../lib/methods/lorada/options.ts";
import { describeMethod, resolveMethod } from "../../lib/methods/resolve.ts";
import { FeedForward } from "../../lib/models/blocks.ts";
import { generate } from "../../lib/models/generate.ts";
import { Attention } from "../../lib/models/layers.ts";
import { loadModel } from "../../lib/models/load.ts";
import { encode, packPadded } from "../../lib/models/network.ts";
import type { NetworkModel } from "../../lib/models/network_model.ts";
import { packRows } from "../../lib/models/rows.ts";
import { Pass } from "../../lib/models/site.ts";
import { gaussianMap, largest } from "../../lib/theory/lorada/layer.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { train } from "../../lib/train/train.ts";
import {
  attentionOf,
  memoryTable,
  paperShares,
  PRESETS,
  quantaShares,
} from "../../notebooks/support/lorada.ts";
import { REVIEWS } from "../saving/support.ts";
import { testOnBackends } from "../support/backends.ts";
import { TINY_DECODER, TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

const [HEADS, KEY_HEADS, MAPS, SIZE, WINDOW, RANK, SCALE] = [4, 2, 2, 4, 4, 2, 0.3];
const LENGTHS = [2, WINDOW, 7, 1];
const SETTINGS = { mapHeads: MAPS, mapWindow: WINDOW, mapRank: RANK, mapScale: SCALE };

const distance = (a: ArrayLike<number>, b: ArrayLike<number>) =>
  largest(Float32Array.from(a, (value, i) => value - b[i]));
const upTo = (count: number) => [...Array(count).keys()];
const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);
const softmax = (scores: number[]) => scores.map((score) => Math.exp(score) / sum(scores.map(Math.exp)));

/** Eq. 7 to 17 and the ablations, entry by entry. */
function reference([q, k, v, a, b]: Float32Array[], causal: boolean, options: MapOptions) {
  const e = (p: number) => options.mapPositions ? 1e4 ** (-2 * p / WINDOW) : 0;
  const entry = (m: number, i: number, j: number) =>
    SCALE *
    (b
      ? sum(
        upTo(RANK).map((r) =>
          (a[(m * WINDOW + i) * RANK + r] + e(i)) * (b[(m * RANK + r) * WINDOW + j] + e(j))
        ),
      )
      : a[(m * WINDOW + i) * WINDOW + j]);
  return LENGTHS.flatMap((length, s) => {
    const top = sum(LENGTHS.slice(0, s)),
      start = options.mapPlacement === "trailing" ? Math.max(0, length - WINDOW) : 0;
    const inside = (t: number) => t >= start && t < start + WINDOW;
    return upTo(length).flatMap((i) =>
      upTo(HEADS).flatMap((h) => {
        const keys = upTo(causal ? i + 1 : length),
          at = (j: number) => ((top + j) * KEY_HEADS + (h >> 1)) * SIZE;
        const logits = keys.map((j) =>
          sum(upTo(SIZE).map((c) => q[((top + i) * HEADS + h) * SIZE + c] * k[at(j) + c])) / 2
        );
        const map = keys.map((j) =>
          inside(i) && inside(j) ? entry(h % MAPS, i - start, j - start) : undefined
        );
        const added = options.mapFusion === "softmax" && inside(i)
          ? softmax(map.map((x) => x ?? -Infinity))
          : map;
        const weights = options.mapFusion === "logits"
          ? softmax(logits.map((logit, j) => logit + (map[j] ?? 0)))
          : softmax(logits).map((p, j) => p + (added[j] ?? 0));
        return upTo(SIZE).map((c) => sum(keys.map((j) => weights[j] * v[at(j) + c])));
      })
    );
  });
}

const VARIANTS: Partial<MapOptions>[] = [{}, { mapFusion: "logits" }, { mapFusion: "softmax" }, {
  mapForm: "full",
}, { mapPositions: false }];

testOnBackends(
  "the map and its ablations follow the equations on packed rows below, at and past the window",
  async () => {
    const rows = packRows(LENGTHS), count = sum(LENGTHS);
    const [q, k, v] = [HEADS, KEY_HEADS, KEY_HEADS].map((heads, i) =>
      noise(stream(i, "x"), [count, heads * SIZE])
    );
    for (const causal of [false, true]) {
      for (const mapPlacement of ["leading", "trailing"] as const) {
        for (const variant of VARIANTS) {
          const site = new Attention("a", { heads: HEADS, keyHeads: KEY_HEADS, headSize: SIZE, causal });
          const options = gaussianMap({ ...SETTINGS, mapPlacement, ...variant }),
            adapter = new AttentionMap(site, options, 0);
          const visible = causal ? rows.positions.map((position) => position + 1) : undefined;
          const layout = {
            queryOffsets: rows.offsets,
            keyOffsets: rows.offsets,
            visible,
            heads: HEADS,
            keyHeads: KEY_HEADS,
            scale: 0.5,
          };
          site.adapters.push(adapter);
          const factors = adapter.parameters.map(({ tensor }) => tensor);
          const given = await Promise.all([q, k, v, ...factors].map((tensor) => tensor.data<"float32">()));
          const output = await valuesOf(() => new Pass().run(site, { q, k, v, layout }, rows));
          assertLess(
            distance(reference(given, causal, options), output),
            2e-5,
            JSON.stringify([causal, options]),
          );
          tf.dispose(factors);
        }
      }
    }
    tf.dispose([q, k, v]);
  },
);

const CONFIG = { hidden_size: 16, intermediate_size: 16, num_attention_heads: HEADS, initializer_range: 0.2 };

async function mapped(
  options: object = {},
  method = "lmam",
  config: object = { num_key_value_heads: KEY_HEADS },
) {
  const model = await loadModel("random", undefined, { config: { ...CONFIG, ...config } }) as NetworkModel;
  const trainable = await resolveMethod(method, { ...SETTINGS, mapStart: "gaussian", ...options }).adapt(
    model,
    0,
  );
  const hidden = (ids: number[][], mask = ids.map((row) => row.map(() => 1))) =>
    valuesOf(() => encode(new Pass(), model.network, packPadded(ids, mask)));
  return { model, trainable, hidden, [Symbol.dispose]: () => model[Symbol.dispose]() };
}

Deno.test("no form of the map lets a token see a later one", async () => {
  for (const variant of [...VARIANTS, { mapPlacement: "trailing" }]) {
    using it = await mapped(variant);
    const ids = [5, 6, 7, 8, 9, 10], before = await it.hidden([ids]);
    for (const t of [1, 3, 5]) {
      const after = await it.hidden([ids.with(t, 99)]);
      assertEquals(after.slice(0, 16 * t), before.slice(0, 16 * t));
      assertNotEquals(after.slice(16 * t), before.slice(16 * t));
    }
  }
});

Deno.test("neither padding on either side nor a longer neighbour changes what the map gives", async () => {
  using it = await mapped();
  const alone = await it.hidden([[5, 6, 7]]), long = [1, 2, 3, 4, 5, 6], all = long.map(() => 1);
  assertLess(distance(alone, await it.hidden([[5, 6, 7, 0, 0, 0], long], [[1, 1, 1, 0, 0, 0], all])), 1e-5);
  assertLess(distance(alone, await it.hidden([[0, 0, 0, 5, 6, 7], long], [[0, 0, 0, 1, 1, 1], all])), 1e-5);
  assertEquals(await it.hidden([[5, 6, 7]]), alone); // the position term does not build up
});

Deno.test("a text gets what Eq. 14 gives on a right-padded batch in a decoder, and no padding's values in an encoder", async () => {
  const [length, heads] = [2, { heads: 1, keyHeads: 1 }];
  for (const causal of [false, true]) {
    const site = new Attention("a", { ...heads, headSize: SIZE, causal }), rows = packRows([length]);
    const adapter = new AttentionMap(site, gaussianMap({ ...SETTINGS, mapHeads: 1 }), 0);
    const layout = { queryOffsets: rows.offsets, keyOffsets: rows.offsets, ...heads, scale: 1 };
    const padded = () => noise(stream(0, "v"), [WINDOW, SIZE]), whole = { first: 0, slots: WINDOW };
    const packed = await valuesOf(() => {
      const v = tf.slice(padded(), 0, length);
      return adapter.apply(new Pass(), { q: v, k: v, v, layout }, rows, () => tf.zerosLike(v));
    });
    const printed = (keys: number[]) =>
      valuesOf(() => {
        const map = tf.mul(tf.squeeze(adapter.map(new Pass(), whole, whole)), keys);
        return tf.slice(tf.matMul(causal ? tf.linalg.bandPart(map, -1, 0) : map, padded()), 0, length);
      });
    assertLess(distance(packed, await printed([1, 1, 0, 0])), 1e-5);
    assertEquals(distance(packed, await printed([1, 1, 1, 1])) < 1e-5, causal);
    for (const parameter of adapter.parameters) parameter.dispose();
  }
});

Deno.test("inference forms S once, again after a change, and frees it for training and with the model", async () => {
  const start = liveBytes();
  {
    using it = await mapped({ mapWindow: 128 });
    const bare = liveBytes(), [a] = it.trainable, ids = [[5, 6, 7]];
    const products = async () =>
      (await tf.profile(() => it.hidden(ids).then(() => {}))).kernels
        .filter(({ name, inputShapes }) => name === "BatchMatMul" && inputShapes[0].at(-1) === RANK).length;
    assertEquals([await products(), await products()], [2, 0]);
    assertEquals(liveBytes() - bare, 2 * 4 * MAPS * 32 ** 2);

    const afresh = (ids: number[]) =>
      valuesOf(() =>
        encode(new Pass({ read: ({ tensor }) => tensor.clone() }), it.model.network, packPadded([ids], [ids]))
      );
    const before = await it.hidden(ids), long = upTo(40).map((t) => t + 1);
    a.assign(tf.tidy(() => tf.neg(a.tensor)));
    const stored = [await it.hidden(ids), await it.hidden([long])];
    assertGreater(distance(before, stored[0]), 1e-2);
    assertLess(distance(stored[0], await afresh(ids[0])), 1e-5);
    assertLess(distance(stored[1], await afresh(long)), 1e-5);
    await it.hidden(ids);
    await new Problem(it.model, [{ text: "a" }], it.trainable).gradient();
    assertEquals(liveBytes(), bare);
    await it.hidden(ids);
  }
  assertEquals(liveBytes(), start);
});

testOnBackends("each form of the map gets the gradient that finite differences give", async ({ name }) => {
  for (
    const variant of name === "cpu"
      ? [...VARIANTS, { mapPlacement: "trailing", mapFusion: "logits" }]
      : VARIANTS.slice(0, 2)
  ) {
    using it = await mapped(variant);
    const problem = new Problem(it.model, [{ text: "a" }, { text: "longer" }], it.trainable.slice(0, 2));
    for (const [i, gradient] of (await problem.gradient()).entries()) {
      const parameter = problem.trainable[i], length = norm(gradient);
      const [plus, minus] = await Promise.all([2e-2, -2e-2].map((step) =>
        problem.objective.loss(
          new Pass({
            read: (p) =>
              p === parameter
                ? tf.add(p.tensor, tf.mul(tf.tensor(gradient, p.shape), step / length))
                : undefined,
          }),
        )
      ));
      assertAlmostEquals((plus - minus) / 4e-2 / length, 1, 2e-2, JSON.stringify(variant));
    }
  }
});

Deno.test("generation gives the same text with a cache, also beside a prefix, until a trailing map moves", async () => {
  for (const method of ["lmam", "lorada+prefix"]) {
    using it = await mapped({ mapWindow: 6 }, method);
    const text = await generate(it.model, "ab", { maxTokens: 8 });
    assertEquals(await generate(it.model, "ab", { maxTokens: 8, cache: false }), text);
    assertGreater(text.length, 0);
  }
  using it = await mapped({ mapWindow: 6, mapPlacement: "trailing" });
  assertEquals(
    await generate(it.model, "ab", { maxTokens: 3 }),
    await generate(it.model, "ab", { maxTokens: 3, cache: false }),
  );
  const tensors = tf.memory().numTensors;
  await assertRejects(
    () => generate(it.model, "ab", { maxTokens: 8 }),
    TunebookError,
    "Cannot decode past 6 tokens",
  );
  assertEquals(tf.memory().numTensors, tensors);
});

Deno.test("the map alone starts at the pretrained model, learns, and stores only its factors", async () => {
  const settings = {
    ...TINY_DECODER,
    modelOptions: { config: CONFIG },
    data: { ...TINY_DECODER.data, test: TINY_DECODER.data.train },
  };
  const run = await train({
    ...settings,
    method: "lmam",
    steps: 30,
    evaluateEvery: 0,
    options: { mapHeads: 2, mapWindow: 16 },
  });
  assertEquals(run.before, (await train({ ...settings, method: "full", steps: 0 })).before);
  assertLess(run.after.loss, run.before.loss - 0.1);
  assertEquals(run.trainable, 2 * (2 * 2 * 16 * 2));
  assertEquals(run.memory.state, 2 * 4 * run.trainable);
});

Deno.test("the feed-forward adapter adds c·ReLU(xD)U to the network's output", async () => {
  using it = await mapped({ adapterRank: 3, adapterScale: 4 }, "lorada");
  const site = it.model.sites.find((site) => site instanceof FeedForward)!;
  const [down, up] = site.adapters[0].children!.map(({ ownParameters }) => ownParameters[0]);
  const x = () => noise(stream(0, "x"), [5, 16]), output = () => new Pass().run(site, x(), packRows([5]));
  const plain = await valuesOf(output);
  up.assign(noise(stream(0, "up"), up.shape));
  const added = await valuesOf(() =>
    tf.matMul(tf.relu(tf.matMul(x(), down.tensor, false, true)), up.tensor, false, true)
  );
  assertLess(distance(await valuesOf(output), plain.map((value, i) => value + 4 * added[i])), 1e-5);
});

Deno.test("the feed-forward adapter's dropout acts in training, and follows the seed", async () => {
  const trained = async (dropout: number) =>
    (await train({ ...TINY_DECODER, method: "lorada", steps: 2, options: { dropout } })).snapshot.trained;
  const dropped = await trained(0.5);
  assertEquals(await trained(0.5), dropped);
  assertNotEquals(await trained(0), dropped);
});

Deno.test("lorada plugs into any adapter, under any estimator, and both parts move", async () => {
  for (
    const method of [
      "lorada+lora",
      "neat+lorada",
      "lorada+full",
      "lorada-la",
      "lorada-q",
      "lorada+dora",
      "mezo+lorada",
      "agzo+lorada",
      "zoop+lorada",
    ]
  ) {
    const settings = { ...TINY_DECODER, method, evaluateEvery: 0 };
    const [start, end] = [await train({ ...settings, steps: 0 }), await train({ ...settings, steps: 2 })];
    const moved = [...end.snapshot.trained].filter(([name, { values }]) =>
      distance(values, start.snapshot.trained.get(name)!.values) > 0
    );
    assertEquals(new Set(moved.map(([name]) => name.includes(".map_"))).size, 2, method);
  }
  const { combination, options } = describeMethod("lorada-la");
  assertEquals([combination.trains, options.rank.default, options.targets.default], ["lora", 2, [
    "output",
    "down",
  ]]);
});

Deno.test("merging the map, and settings that cannot work, are refused with the reason", async () => {
  using it = await mapped({}, "lorada+lora");
  const before = await it.hidden([[1, 2, 3]]);
  assertThrows(() => merge(it.model), TunebookError, 'self_attn": no change of weights does what it does');
  assertEquals(await it.hidden([[1, 2, 3]]), before);
  assertThrows(() => describeMethod("lorada+lmam"), TunebookError, '"lorada" includes "lmam"');
  assertThrows(() => describeMethod("lorada+lorada-la"), TunebookError, "both plug-ins");
  const refused = (settings: object, message: string) =>
    assertRejects(
      () => train({ ...TINY_DECODER, method: "lorada", steps: 0, ...settings }),
      TunebookError,
      message,
    );
  await refused({ options: { mapHeads: 3 } }, '"mapHeads" to a divisor, such as 2');
  await refused({ method: "lorada+prefix", options: { mapFusion: "logits" } }, "has another adapter");
  await refused({ ...TINY_MLP, modelOptions: {} }, "no transformer blocks");
});

Deno.test("an encoder with a new head trains it once, and its maps are read for Figure 1", async () => {
  const run = await train({
    model: "random",
    modelOptions: { config: { ...CONFIG, model_type: "bert" } },
    data: REVIEWS,
    method: "lorada",
    steps: 0,
    options: { mapStart: "gaussian", mapScale: 1, adapterRank: 1 },
  });
  assertEquals(
    run.trainable,
    [...run.snapshot.trained.values()].reduce((total, { values }) => total + values.length, 0),
  );
  const [{ tokens, layers: [{ original, map, fused, negativeInFused, strength }] }] = await attentionOf(run, [
    "fine",
  ]);
  assertEquals(fused.length, tokens.length);
  assertAlmostEquals(sum(original[0]), 1, 1e-5);
  assertAlmostEquals(fused[1][2], original[1][2] + map[1][2], 1e-5);
  assertGreater(Math.min(negativeInFused, strength), 0);
});

Deno.test("LoRaDA's Table 3 and its shares of parameters are recomputed", () => {
  assertEquals(memoryTable().map(({ training, inference }) => [training, inference]), [[1.1875, 1], [6, 1], [
    2.375,
    2,
  ], [12, 2]]);
  assertEquals(
    paperShares().map(({ percent }) => +percent.toPrecision(3)),
    [0.00778, 0.0999, 0.0883, 0.104, 0.833, 0.249, 0.0156, 0.325, 23.4, 0.000496, 0.00144, 0.461],
  );
});

Deno.test("LoRaDA-Q's shares of Table 4 are recomputed, and the paper's settings are valid options", async () => {
  assertEquals((await quantaShares()).map(({ percent }) => +percent.toFixed(4)), [
    0.0408,
    0.0447,
    0.0286,
    0.0317,
  ]);
  assertEquals(
    Object.values(PRESETS).map(({ method, options }) => resolveMethod(method, options).combination.trains),
    ["ffn-adapter", "lora", "quanta", "quanta"],
  );
});
