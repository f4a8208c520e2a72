import { assertAlmostEquals, assertEquals, assertGreater, assertNotEquals } from "@std/assert";
import { useBackend } from "../../lib/gpu/backend.ts";
import { liveBytes, valuesOf } from "../../lib/gpu/memory.ts";
import { type Tensor, tf } from "../../lib/gpu/tf.ts";
import { LoraAdapter } from "../../lib/methods/baselines/lora.ts";
import { merge } from "../../lib/methods/core/merge.ts";
import { Embedding, Linear } from "../../lib/models/layers.ts";
import { type Batch, Model } from "../../lib/models/model.ts";
import { Parameter } from "../../lib/models/parameter.ts";
import { rowPerExample } from "../../lib/models/rows.ts";
import { Pass } from "../../lib/models/site.ts";
import { train } from "../../lib/train/train.ts";
import { assertRefused, mlp, points } from "../saving/support.ts";

await useBackend("cpu");

const data = points();
const logitsOf = (model: Model) =>
  valuesOf(() => model.forward(new Pass(), model.prepare(data.test)).logits!);
const weightsOf = (model: Model) =>
  model.parameters.map(({ name, tensor }) => [name, [...tensor.dataSync()]]);

for (const [method, options] of Object.entries({ lora: {}, bora: { blocks: 2 } })) {
  Deno.test(`${method} gives the same logits once merged, and unmerges bit for bit`, async () => {
    const run = await train({
      model: mlp(),
      data,
      method,
      steps: 10,
      options: { learningRate: 0.03, ...options },
    });
    assertGreater(run.before.loss - run.after.loss, 0.1); // untrained adapters are zero and would prove nothing
    const bytes = liveBytes();
    {
      using model = await run.open();
      const logits = await logitsOf(model), weights = weightsOf(model);
      using merged = merge(model);
      assertEquals(model.parameters.length, 4);
      (await logitsOf(model)).forEach((logit, i) => assertAlmostEquals(logit, logits[i], 1e-5));
      merged.unmerge();
      assertEquals(weightsOf(model), weights);
    }
    assertEquals(liveBytes(), bytes);
  });
}

class Tied extends Model {
  constructor(readonly table: Embedding, readonly head: Linear) {
    super("tied", "tied", [table, head]);
  }
  prepare = (): Batch => ({ examples: [] });
  forward(pass: Pass) {
    const rows = rowPerExample(3);
    const logits = pass.run(this.head, pass.run(this.table, Int32Array.of(0, 1, 2), rows), rows);
    return { logits, losses: tf.sum(logits, 1) };
  }
}

Deno.test("merging into a tied head leaves the embedding as it was", async () => {
  const weight = new Parameter("table.weight", tf.tensor([[1, 2], [3, 4], [5, 6]]), "embedding");
  using model = new Tied(new Embedding("table", weight), new Linear("head", weight));
  const plain = await logitsOf(model), adapter = new LoraAdapter(model.head, 1, 2, 0);
  adapter.children[1].weight.assign(tf.ones([3, 1]));
  model.head.adapters.push(adapter);
  const adapted = await logitsOf(model);
  assertNotEquals(adapted, plain);
  using merged = merge(model);
  assertEquals([...weight.tensor.dataSync()], [1, 2, 3, 4, 5, 6]);
  (await logitsOf(model)).forEach((logit, i) => assertAlmostEquals(logit, adapted[i], 1e-4));
  await assertRefused(() => merge(model), "twice");
  merged.unmerge();
  assertEquals(await logitsOf(model), adapted);
});

Deno.test("an adapter that is no change of weights is refused, and nothing is merged", async () => {
  using model = await (await train({ model: mlp(), data, method: "lora", steps: 2 })).open();
  model.roots[1].adapters.push({ apply: (_pass, x: Tensor, _rows, base) => tf.tanh(base(x)) });
  const weights = weightsOf(model);
  await assertRefused(() => merge(model), 'Cannot merge the adapter on "layers.1"');
  assertEquals(weightsOf(model), weights);
});
