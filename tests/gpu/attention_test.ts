import { assertEquals } from "@std/assert";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { attend, attentionProbabilities } from "../../lib/gpu/ops/attention.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { testOnBackends } from "../support/backends.ts";
import { checkValue, checkWithGradient, random, tabulate } from "./support/check.ts";
import * as exact from "./support/reference.ts";

const offsets = (lengths: number[]) =>
  Int32Array.from([0, ...lengths], (_, s) => exact.sum(s, (i) => lengths[i]));

const ATTENTION = {
  "one token": { queries: [1], heads: 1, keyHeads: 1, size: 1 },
  "ragged": { queries: [5, 1, 13, 2], heads: 3, keyHeads: 3, size: 7 },
  "causal": { queries: [9, 1, 4], heads: 2, keyHeads: 2, size: 32, causal: true },
  "grouped-query": { queries: [3, 11], heads: 6, keyHeads: 2, size: 5, causal: true },
  "cached": { queries: [1, 3, 1], keys: [18, 7, 1], heads: 4, keyHeads: 1, size: 17, causal: true },
  "a prefix, and a sequence with no query": {
    queries: [4, 0, 2],
    keys: [7, 3, 5],
    heads: 2,
    keyHeads: 2,
    size: 3,
  },
  "wide heads": { queries: [3, 2], heads: 2, keyHeads: 1, size: 131 },
  "past a block of rows": { queries: [137, 3], heads: 4, keyHeads: 2, size: 6, causal: true },
  "past a block of keys": { queries: [5], keys: [391], heads: 2, keyHeads: 2, size: 9 },
  "scores that would overflow": { queries: [6, 3], heads: 1, keyHeads: 1, size: 4, scale: 90 },
  "a causal window": { queries: [90, 2, 7], heads: 2, keyHeads: 1, size: 3, causal: true, window: 5 },
  "a window on a cache": {
    queries: [1, 2],
    keys: [70, 3],
    heads: 2,
    keyHeads: 2,
    size: 4,
    causal: true,
    window: 9,
  },
  "a two-sided window": {
    queries: [80, 1, 4],
    heads: 2,
    keyHeads: 2,
    size: 3,
    causal: true,
    ahead: 3,
    window: 7,
  },
  "a soft cap": { queries: [19, 3], heads: 4, keyHeads: 2, size: 5, scale: 2, cap: 1.5 },
  "a cap in a window": {
    queries: [21],
    heads: 1,
    keyHeads: 1,
    size: 4,
    causal: true,
    window: 6,
    scale: 3,
    cap: 2,
  },
} as Record<
  string,
  {
    queries: number[];
    keys?: number[];
    heads: number;
    keyHeads: number;
    size: number;
    causal?: true;
    scale?: number;
    window?: number;
    ahead?: number;
    cap?: number;
  }
>;

testOnBackends("attention and its gradients match float64", async () => {
  for (const [name, settings] of Object.entries(ATTENTION)) {
    const { queries, keys = queries, heads, keyHeads, size, causal, scale = size ** -0.5 } = settings;
    const seen = queries.flatMap((length, s) => Array.from({ length }, (_, i) => keys[s] - length + i + 1));
    const layout = {
      queryOffsets: offsets(queries),
      keyOffsets: offsets(keys),
      visible: causal && Int32Array.from(seen, (count) => count + (settings.ahead ?? 0)),
      window: settings.window,
      cap: settings.cap,
      heads,
      keyHeads,
      scale,
    };
    const keyShape = [layout.keyOffsets.at(-1)!, keyHeads * size];
    await checkWithGradient(
      name,
      { q: random("q", [seen.length, heads * size]), k: random("k", keyShape), v: random("v", keyShape) },
      ({ q, k, v }) => attend({ q, k, v }, layout),
      (arrays) => exact.attention(arrays, layout),
    );
  }
});

testOnBackends("keys outside every window are never read", async () => {
  const shape = { heads: 1, keyHeads: 1, scale: 1, visible: Int32Array.of(300), window: 2 };
  const layout = { queryOffsets: offsets([1]), keyOffsets: offsets([300]), ...shape };
  const column = (last: number[]) => tf.tensor([...new Array(298).fill(NaN), ...last], [300, 1]);
  const mean = await valuesOf(() =>
    attend({ q: tf.ones([1, 1]), k: column([0, 0]), v: column([2, 5]) }, layout)
  );
  assertEquals([...mean], [3.5]);
}, ["cpu", "webgpu"]);

testOnBackends("attention probabilities are a softmax, with zeros on padding", async () => {
  const layout = {
    queryOffsets: offsets([2, 1]),
    keyOffsets: offsets([2, 1]),
    heads: 1,
    keyHeads: 1,
    scale: 1,
  };
  const q = tabulate([3, 1], (i) => [0, 1, 5][i]),
    k = tabulate([3, 1], (i) => [0, 2, 7][i]),
    p = 1 / (1 + Math.exp(2));
  const expected = tabulate([2, 1, 2, 2], (i) => [0.5, 0.5, p, 1 - p, 1, 0, 0, 0][i]);
  await checkValue(
    "probabilities",
    { q, k },
    ({ q, k }) => attentionProbabilities({ q, k }, layout),
    expected,
  );
});
