/**
 * "QuanTA: Efficient High-Rank Fine-Tuning of LLMs with Quantum-Informed Tensor Adaptation". A token's features are
 * seen as a tensor with N axes, and each pair of axes has a gate: a square matrix on those two. With T the product
 * of the gates and T₀ a frozen copy of their start, y = Wx + Tx − T₀x. The update can have full rank.
 */
import { TunebookError } from "../../base/errors.ts";
import { type Option, whole } from "../../base/options.ts";
import { linear } from "../../gpu/ops/linear.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";
import { Parameter } from "../../models/parameter.ts";
import { range, type Rows } from "../../models/rows.ts";
import { type Adapter, Pass } from "../../models/site.ts";
import { DROPOUT, dropout, withDropout } from "../core/dropout.ts";
import type { Entry } from "../core/entry.ts";
import { type Costs, onTargets, valuesIn } from "../core/footprint.ts";
import { kaimingParameter } from "../core/initial.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { adaptLayers, targetsOption } from "../core/targets.ts";

/** QuanTA's settings. */
export interface QuantaOptions {
  axes: number;
  axisSizes: number[];
  dropout: number;
  targets: string[];
}

const MOST_AXES = 8, SIZE = whole(1, "", { min: 1, max: 128 });

const AXIS_SIZES: Option<number[]> = {
  default: [],
  about: "The size of each axis, in place of `axes` even ones; the paper has 16,8,8,4 at width 4096",
  expects: `a list of 2 to ${MOST_AXES} whole numbers from 1 to 128`,
  parse(given: unknown): number[] | undefined {
    const list = typeof given === "string" ? given.split(",") : given;
    if (!Array.isArray(list) || list.length === 1 || list.length > MOST_AXES) return undefined;
    const sizes = list.map(SIZE.parse);
    return sizes.includes(undefined) ? undefined : sizes as number[];
  },
};

/** `count` sizes of one order whose product is `width` or, if it has a large prime factor, a little more. */
export function evenSizes(width: number, count: number): number[] {
  const primes: number[] = [], sizes: number[] = new Array(count).fill(1);
  for (let rest = width, prime = 2; rest > 1; prime++) {
    for (; rest % prime === 0; rest /= prime) primes.unshift(prime);
  }
  for (const prime of primes) sizes[sizes.indexOf(Math.min(...sizes))] *= prime;
  return Math.max(...sizes) > 2 * width ** (1 / count)
    ? evenSizes(width + 1, count)
    : sizes.sort((a, b) => b - a);
}

function sizesOn({ name, inputs, outputs }: Linear, { axes, axisSizes }: QuantaOptions): number[] {
  if (axisSizes.length === 0) return evenSizes(Math.max(inputs, outputs), axes);
  const features = valuesIn([axisSizes]);
  if (features >= Math.min(inputs, outputs) && features <= 2 * Math.max(inputs, outputs)) return axisSizes;
  throw new TunebookError(
    `Cannot fit axes of ${features} features to "${name}", which is ${outputs} × ${inputs}: ` +
      `set "axisSizes" to some such as ${
        evenSizes(Math.max(inputs, outputs), axisSizes.length)
      }, or leave it out`,
  );
}

/** The pairs of axes in the order their gates act: from the last two to the first two. */
function pairsOf({ length }: readonly number[]): [low: number, high: number][] {
  return range(1, length).reverse().flatMap((high) =>
    range(0, high).reverse().map((low): [number, number] => [low, high])
  );
}

const gateShapes = (sizes: readonly number[]): number[][] =>
  pairsOf(sizes).map(([low, high]) => [sizes[low] * sizes[high], sizes[low] * sizes[high]]);

/** Pads rows with zeros, or cuts them, to `width`. */
function resized(x: Tensor, width: number): Tensor {
  const extra = width - x.shape[1]!;
  return extra === 0 ? x : extra > 0 ? tf.pad(x, [[0, 0], [0, extra]]) : tf.slice(x, [0, 0], [-1, width]);
}

/** Sends rows through the gates. An axis is moved one at a time, so that no tensor has more than four. */
function circuit(x: Tensor, gates: Tensor[], sizes: readonly number[]): Tensor {
  const order = range(0, sizes.length), last = sizes.length - 1;
  const span = (from: number, to?: number): number =>
    valuesIn([order.slice(from, to).map((axis) => sizes[axis])]);
  const moveBack = (y: Tensor, axis: number, place: number): Tensor => {
    const at = order.indexOf(axis), shape = [-1, sizes[axis], span(at + 1, place + 1), span(place + 1)];
    if (at === place) return y;
    order.splice(place, 0, ...order.splice(at, 1));
    return shape[3] === 1
      ? tf.transpose(tf.reshape(y, shape.slice(0, 3)), [0, 2, 1])
      : tf.transpose(tf.reshape(y, shape), [0, 2, 1, 3]);
  };
  let y = x.clone();
  const advance = (next: () => Tensor): void => {
    const before = y;
    y = tf.tidy(next);
    if (y !== before) before.dispose();
  };
  pairsOf(sizes).forEach(([low, high], i) => {
    advance(() => moveBack(y, high, last));
    advance(() => moveBack(y, low, last - 1));
    advance(() => linear(tf.reshape(y, [-1, gates[i].shape[1]!]), gates[i]));
  });
  for (let axis = last; axis > 0; axis--) advance(() => moveBack(y, axis, axis));
  return tf.reshape(y, x.shape);
}

/** QuanTA on one layer. One that is not as wide as the axes has its input and output padded or cut. */
export class QuantaAdapter implements Adapter<Tensor> {
  readonly sizes: number[];
  /** The gates of T, [out, in] with the lower axis leading, and those of T₀, which the seed gives again. */
  readonly gates: Parameter[];
  readonly starts: Parameter[];
  readonly parameters: Parameter[];

  constructor(readonly layer: Linear, readonly options: QuantaOptions, seed: number) {
    this.sizes = sizesOn(layer, options);
    // A third of the fan-in gives the variance 1 / fan-in, so that a gate keeps the size of what it is given.
    const draw = (): Parameter[] =>
      gateShapes(this.sizes).map((shape, i) =>
        kaimingParameter(`${layer.name}.quanta_gates.${i}`, shape, shape[1] / 3, seed)
      );
    this.gates = draw();
    this.starts = draw().map(({ tensor }, i) =>
      new Parameter(`${layer.name}.quanta_starts.${i}`, tensor, "adapter")
    );
    this.parameters = [...this.gates, ...this.starts];
  }

  apply(pass: Pass, x: Tensor, _rows: Rows, base: (x: Tensor) => Tensor): Tensor {
    return tf.add(this.#update(pass, dropout(pass, x, this.options.dropout, this.layer.name)), base(x));
  }

  weightChange(): Tensor {
    return tf.tidy(() => tf.transpose(this.#update(new Pass(), tf.eye(this.layer.inputs))));
  }

  #update(pass: Pass, x: Tensor): Tensor {
    return tf.tidy(() => {
      const input = resized(x, valuesIn([this.sizes]));
      const [now, start] = [this.gates, this.starts].map((gates) =>
        circuit(input, gates.map((gate) => pass.read(gate)), this.sizes)
      );
      return resized(tf.sub(now, start), this.layer.outputs);
    });
  }
}

/** QuanTA on the target layers. */
export const quanta: Part<Adaptation, QuantaOptions> = part<QuantaOptions, Adaptation>(
  {
    axes: whole(4, "The axes N that a layer's features are arranged on", { min: 2, max: MOST_AXES }),
    axisSizes: AXIS_SIZES,
    dropout: DROPOUT,
    targets: targetsOption(["default"]),
  },
  (options) => (model, seed) => {
    const frozen = new Set<Parameter>();
    return adaptLayers(model, options.targets, (layer) => {
      const adapter = new QuantaAdapter(layer, options, seed);
      for (const start of adapter.starts) frozen.add(start);
      return adapter;
    }).filter((parameter) => !frozen.has(parameter));
  },
);

/** The gates twice over, and the input of each gate of T. The first of those is the layer's own, unless resized. */
export const QUANTA_COSTS: Costs<QuantaOptions> = {
  trains: (options, workload) =>
    onTargets(workload, options.targets, (layer, rows) => {
      const sizes = sizesOn(layer, options), trains = gateShapes(sizes), features = valuesIn([sizes]);
      const savesInput = features === layer.inputs;
      const cost = {
        trains,
        storedBytes: 4 * valuesIn(trains),
        savesInput,
        savedFloats: rows * features * (trains.length - +savesInput),
      };
      return savesInput ? withDropout(cost, options.dropout, layer, rows) : cost;
    }),
};

/** Its row in the catalogue. */
export const QUANTA_ROWS: Record<string, Entry> = {
  quanta: {
    about: "A product of small gates on a layer's reshaped input, for a high rank from few values",
    paper: "QuanTA: Efficient High-Rank Fine-Tuning of LLMs with Quantum-Informed Tensor Adaptation",
    trains: quanta,
    costs: QUANTA_COSTS,
    adapter: true,
    defaults: () => ({ learningRate: 1e-3 }),
  },
};
