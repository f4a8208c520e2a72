import { Random } from "../../lib/base/random.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { LazyColumns } from "../../lib/methods/core/lazy_columns.ts";
import { resolveMethod } from "../../lib/methods/resolve.ts";
import { loadModel } from "../../lib/models/load.ts";
import { randomLinear } from "../../lib/models/mlp.ts";
import { gaussian, Stack } from "../../lib/theory/prebackrazor/stack.ts";
import { Problem } from "../../lib/theory/shared/problem.ts";
import { measure } from "../../notebooks/support/prebackrazor/costs.ts";
import { TINY_DECODER } from "../support/tiny.ts";

export const [ROWS, WIDTH, OUTPUTS] = [24, 64, 8];

export const joined = (parts: Iterable<number>[]) => Float64Array.from(parts.flatMap((part) => [...part]));

/** One linear layer, whose weight alone is trained. */
export function layerOn(x = gaussian(ROWS * WIDTH, new Random(0))) {
  const layer = randomLinear("layer", WIDTH, OUTPUTS, 0), model = new Stack(x, WIDTH, [layer]);
  return { layer, problem: model.problem([layer.weight]), [Symbol.dispose]: () => model[Symbol.dispose]() };
}

/** A small transformer with the method's adapters, away from their start at zero. */
export async function transformer(method = "full", config = {}, options = {}) {
  const sizes = { ...TINY_DECODER.modelOptions.config, num_hidden_layers: 2 };
  const task = { ...TINY_DECODER.data, task: "classification" as const, labels: ["a", "b"] };
  const examples = task.train.slice(0, 3).map((example, i) => ({ ...example, label: i % 2 }));
  const model = await loadModel("random", task, { config: { ...sizes, ...config } }), random = new Random(0);
  const trainable = await resolveMethod(method, options).adapt(model, 0);
  for (const p of trainable) {
    const values = await p.tensor.data<"float32">();
    p.assign(tf.tensor(values.map((value) => value + 0.1 * random.normal()), p.shape));
  }
  return {
    problem: new Problem(model, examples, trainable),
    [Symbol.dispose]: () => model[Symbol.dispose](),
  };
}

/** One estimate: each gradient in full, and the columns of those that are compact. */
export async function estimated(problem: Problem, method: string, options = {}, seed = 0) {
  const columns = new Map<string, number[]>(), given = new Set<string>();
  let loss = NaN;
  const gradients = await problem.estimate(async (step) => {
    const estimate = await resolveMethod(method, options).estimate(step);
    loss = estimate.loss;
    return {
      ...estimate,
      forEach: (sink) =>
        estimate.forEach((parameter, gradient) => {
          given.add(parameter.name);
          if (gradient instanceof LazyColumns) columns.set(parameter.name, [...gradient.columns]);
          sink(parameter, gradient);
        }),
    };
  }, seed);
  return { loss, gradients, columns, given };
}

export async function savedBytes(problem: Problem, method: string, options = {}) {
  const { estimate } = resolveMethod(method, options);
  return (await measure(problem.step(0), async (step) => (await estimate(step))[Symbol.dispose]?.()))
    .savedBytes;
}
