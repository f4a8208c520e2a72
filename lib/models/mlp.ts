/** A small dense network on feature vectors, for experiments whose answers are known. */
import { TunebookError } from "../base/errors.ts";
import type { Example } from "../data/dataset.ts";
import { noise, stream } from "../gpu/noise.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import { Targets } from "./heads/targets.ts";
import { Linear } from "./layers.ts";
import { type Batch, Model, type Output, type Task } from "./model.ts";
import { Parameter } from "./parameter.ts";
import { rowPerExample } from "./rows.ts";
import type { Pass } from "./site.ts";

/** A linear layer with Gaussian weights of variance 1/inputs, and a zero bias if asked. */
export function randomLinear(
  name: string,
  inputs: number,
  outputs: number,
  seed: number,
  bias = false,
): Linear {
  const values = noise(stream(seed, `initial ${name}`), [outputs, inputs], inputs ** -0.5);
  const shift = bias ? new Parameter(`${name}.bias`, tf.zeros([outputs]), "backbone") : undefined;
  return new Linear(name, new Parameter(`${name}.weight`, values, "backbone"), shift, "up");
}

/** Refuses an example that does not have `size` values. */
export function checkValues(model: string, examples: readonly Example[], size: number): void {
  const misfit = examples.find(({ values }) => values?.length !== size);
  if (!misfit) return;
  throw new TunebookError(
    `Cannot give "${model}" an example of ${misfit.values?.length ?? "no"} values: it takes ${size}`,
  );
}

/** Linear layers with tanh between them, trained by cross-entropy or, with one output, by squared error. */
export class Mlp extends Model {
  /** How its outputs are scored. */
  readonly targets: Targets;
  readonly #layers: Linear[];

  /** `widths` runs from the number of features to the number of classes. */
  constructor(widths: readonly number[], seed: number, task?: Task) {
    const layers = widths.slice(1).map((width, i) =>
      randomLinear(`layers.${i}`, widths[i], width, seed, true)
    );
    super("mlp", "mlp", layers);
    this.#layers = layers;
    this.targets = new Targets(task, layers.at(-1));
  }

  prepare(examples: readonly Example[]): Batch {
    checkValues(this.name, examples, this.#layers[0].inputs);
    return { examples };
  }

  forward(pass: Pass, { examples }: Batch): Output {
    const rows = rowPerExample(examples.length);
    const { inputs } = this.#layers[0], flat = new Float32Array(examples.length * inputs);
    examples.forEach(({ values }, i) => flat.set(values!, i * inputs));
    const features: Tensor = tf.tensor(flat, [examples.length, inputs]);
    const logits = this.#layers.reduce(
      (x, layer, i) => pass.run(layer, i > 0 ? tf.tanh(x) : x, rows),
      features,
    );
    return this.targets.score(logits, examples);
  }
}
