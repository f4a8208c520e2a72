import { assertAlmostEquals, assertEquals, assertLess, assertThrows } from "@std/assert";
import { dot, singularValues } from "../../lib/base/algebra.ts";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { Sample } from "../../lib/base/statistics.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { Mlp } from "../../lib/models/mlp.ts";
import { concentrates } from "../../lib/theory/guided_zo/concentration.ts";
import { meanOfLargest } from "../../lib/theory/guided_zo/order.ts";
import { minimize } from "../../lib/train/minimize.ts";
import { train } from "../../lib/train/train.ts";
import { guidedFigures } from "../../notebooks/support/mezo_printed.ts";
import { TINY_MLP } from "../support/tiny.ts";
import {
  assertNear,
  direction,
  estimatorOf,
  scripted,
  spareCopies,
  threeTensors,
  weightsOf,
} from "./seeded_support.ts";

await useBackend("cpu");

const CANDIDATES = ["5", "5/1", "5/2", "5/3"].map(direction);
const mix = (weights: number[]) =>
  CANDIDATES[0].map((_, i) => weights.reduce((sum, w, j) => sum + w * CANDIDATES[j][i], 0));

Deno.test("the guiding vector is the good mean minus the bad mean of the scored noise, from M + 2 losses", async () => {
  for (
    const [split, weights] of [[0.5, [-0.5, 0.5, -0.5, 0.5]], [0.3, [-1 / 3, -1 / 3, -1 / 3, 1]]] as const
  ) {
    using surface = threeTensors();
    const { loss, points } = scripted([9, 2, 7, 1, 8, 2]), v = mix([...weights]);
    const estimate = await surface.estimate(estimatorOf("guided-zo", { epsilon: 1, split }), loss, 5);
    assertEquals(points.length, 6);
    [...CANDIDATES, v, v.map((value) => -value)].forEach((expected, i) => assertNear(points[i], expected));
    assertNear(estimate, v.map((value) => 3 * value));
  }
});

Deno.test("greedy takes the lowest loss, and reuses it", async () => {
  using surface = threeTensors();
  const { loss, points } = scripted([9, 2, 1, 7, 5]);
  assertNear(
    await surface.estimate(estimatorOf("guided-zo", { epsilon: 1, guide: "greedy" }), loss, 5),
    mix([0, 0, -2, 0]),
  );
  assertEquals(points.length, 5);
  assertNear(points[4], mix([0, 0, -1, 0]));
});

Deno.test("no candidate returns in a later step, unless it is the best and keepBest is on", async () => {
  for (const [keepBest, distinct] of [[false, 12], [true, 10]] as const) {
    const probes: Float32Array[] = [];
    await minimize((x) => (probes.push(x), x[0]), [0, 0], {
      method: "guided-zo",
      steps: 3,
      options: { learningRate: 0, keepBest },
    });
    const steps = [0, 1, 2].map((step) => probes.slice(1 + 6 * step, 5 + 6 * step));
    assertEquals(new Set(steps.flat().map(String)).size, distinct);
    if (keepBest) assertEquals(steps[1][0][0], Math.min(...steps[0].map(([first]) => first)));
  }
});

Deno.test("across several tensors R is 1.3 at M = 4, and ‖v‖²/d is 4/M", async () => {
  using surface = threeTensors();
  const g = new Float64Array(24).fill(24 ** -0.5), ratios = new Sample(), lengths = new Sample();
  const [four, eight] = [4, 8].map((candidates) => estimatorOf("guided-zo", { epsilon: 1, candidates }));
  for (let seed = 0; seed < 400; seed++) {
    const v = await surface.estimate(four, (x) => dot(x, g), seed), along = dot(v, g);
    ratios.add(along * Math.sqrt(22 / (dot(v, v) - along ** 2)));
    const { loss, points } = scripted([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
    await surface.estimate(eight, loss, seed);
    lengths.add(dot(points[8], points[8]) / 24);
  }
  assertAlmostEquals(ratios.mean, 1.33, ratios.tolerance());
  assertAlmostEquals(lengths.mean, 0.5, lengths.tolerance());
});

Deno.test("all of a step's passes see one batch", async () => {
  const seen: unknown[] = [];
  class Watched extends Mlp {
    override forward(...call: Parameters<Mlp["forward"]>) {
      if (call[0].options.read) seen.push(call[1]);
      return super.forward(...call);
    }
  }
  await train({
    ...TINY_MLP,
    model: { name: "watched", load: () => new Watched([16, 2], 0) },
    method: "guided-zo",
    steps: 2,
  });
  assertEquals(seen.map((batch) => seen.indexOf(batch)), [0, 0, 0, 0, 0, 0, 6, 6, 6, 6, 6, 6]);
});

Deno.test("memory is MeZO's and one perturbed weight, whatever M and the depth", async () => {
  // MeZO's one direction is drawn inside the product, and a sum of several is formed first.
  const plain = await spareCopies("mezo", 6), few = await spareCopies("guided-zo", 6, { candidates: 2 });
  assertEquals(await spareCopies("guided-zo", 6, { candidates: 16 }), few);
  assertAlmostEquals(few, plain + 1, 0.05);
  assertLess(await spareCopies("guided-subzero", 6, { subspaceRank: 8 }), 1.5);
});

Deno.test("1,000 steps at a rate of zero leave the weights bit-identical", async () => {
  const settings = {
    ...TINY_MLP,
    method: "guided-zo",
    options: { learningRate: 0, batchSize: 1, candidates: 2 },
  };
  assertEquals(
    weightsOf(await train({ ...settings, steps: 1000 })),
    weightsOf(await train({ ...settings, steps: 0 })),
  );
});

Deno.test("a split that keeps no candidate is refused", () => {
  assertThrows(() => estimatorOf("guided-zo", { split: 0.2 }), TunebookError, "keeps none of 4");
});

Deno.test("the bidiagonal draw of S_k concentrates as often as real samples do", () => {
  const random = new Random(0), [d, k, trials] = [3, 40, 1000];
  let direct = 0, quick = 0;
  for (let trial = 0; trial < trials; trial++) {
    const samples = new Float64Array(k * d).map(() => random.normal());
    direct += +singularValues(samples, k).every((value) => Math.abs(value ** 2 / k - 1) <= 0.4);
    quick += +concentrates(d, k, 0.4, random);
  }
  assertAlmostEquals(direct / trials, 0.5, 0.2);
  assertAlmostEquals(quick, direct, 5 * Math.sqrt(trials / 2));
});

Deno.test("quadrature gives the known means of the largest of 2 and 3", () => {
  assertAlmostEquals(meanOfLargest(2, (y) => y), 1 / Math.sqrt(Math.PI), 1e-9);
  assertAlmostEquals(meanOfLargest(3, (y) => y), 1.5 / Math.sqrt(Math.PI), 1e-9);
});

Deno.test("the paper's counts and gains follow from its tables, but for four", () => {
  const differing = guidedFigures().filter(({ printed, recomputed }) => printed !== recomputed);
  assertEquals(differing.map(({ printed, recomputed }) => [printed, recomputed]), [[9, 8], [11, 10], [
    2.7,
    3.3,
  ], [3, 0]]);
});
