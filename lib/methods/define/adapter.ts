/** A user's `adapter` as an adapter of the kind that the built-in methods attach. */
import { isRecord } from "../../base/schemas.ts";
import { AsyncScope } from "../../gpu/async_scope.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { noise, stream } from "../../gpu/noise.ts";
import { linear } from "../../gpu/ops/linear.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Linear } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import { Parameter } from "../../models/parameter.ts";
import type { Rows } from "../../models/rows.ts";
import type { Adapter, Pass } from "../../models/site.ts";
import { finiteMark, firstNotFinite } from "../core/finite.ts";
import type { MaybeLinear } from "../core/merge.ts";
import { targetLayers } from "../core/targets.ts";
import type { LayerAdapter, MethodDefinition, OwnOptions } from "./definition.ts";
import { callNow, checkedTensor, checkTensorNames, failure, isShape, refuse } from "./guard.ts";

/** Inputs of these sizes must all meet one matrix: an activation may be nearly straight at one of them. */
const LINEARITY_SCALES = [1e-2, 1, 1e2];

/** One layer's adapter. Each trained matrix is a linear site, which runs when `linear` is called on it. */
export class DefinedAdapter implements Adapter<Tensor>, MaybeLinear {
  readonly parameters: Parameter[];
  readonly children: Linear[];
  readonly trained: Parameter[];
  readonly #named: [string, Parameter][];
  readonly #output: LayerAdapter["output"];

  constructor(readonly where: string, readonly layer: Linear, made: LayerAdapter) {
    const { trained, fixed = {}, output } = Object(made) as LayerAdapter;
    if (
      ![trained, fixed].every((group) => isRecord(group) && !(group instanceof tf.Tensor)) ||
      typeof output !== "function"
    ) {
      refuse(where, "return { trained, output }: tensors by name, and a function of the input and of them");
    }
    const given = [...Object.entries(trained), ...Object.entries(fixed)];
    checkTensorNames(where, given.map(([key]) => key));
    for (const [key, tensor] of given) {
      checkedTensor(where, `its tensor "${key}"`, tensor);
      if (Object.hasOwn(trained, key) && Object.hasOwn(fixed, key)) {
        refuse(where, `"${key}" is both trained and fixed; rename one`);
      }
    }
    this.#named = given.map(([key, tensor]) => [
      key,
      new Parameter(
        `${layer.name}.adapter.${key}`,
        tensor.clone(),
        Object.hasOwn(trained, key) ? "adapter" : "fixed",
      ),
    ]);
    const all = this.#named.map(([, parameter]) => parameter);
    this.trained = all.filter(({ role }) => role === "adapter");
    this.children = this.trained.filter(({ shape }) => shape.length === 2).map((w) => new Linear(w.name, w));
    this.parameters = all.filter((parameter) => !this.children.some(({ weight }) => weight === parameter));
    this.#output = output.bind(made);
  }

  apply(pass: Pass, x: Tensor, rows: Rows, base: (x: Tensor) => Tensor): Tensor {
    return tf.add(
      base(x),
      this.#added(x, (parameter) => pass.read(parameter), (site, input) => pass.run(site, input, rows)),
    );
  }

  /** The rows of the identity pick out the columns of a linear map. */
  weightChange(): Tensor {
    return tf.tidy(() => tf.transpose(this.#added(tf.eye(this.layer.inputs))));
  }

  async isLinear(): Promise<boolean> {
    const norms = await valuesOf(() => {
      const change = this.weightChange();
      return tf.stack(LINEARITY_SCALES.flatMap((scale) => {
        const x = noise(stream(scale, "linearity"), [4, this.layer.inputs], scale),
          merged = linear(x, change);
        return [tf.sub(this.#added(x), merged), merged, linear(x, this.layer.weight.tensor)].map((y) =>
          tf.norm(y)
        );
      }));
    });
    // A change that is the difference of two large terms is only as exact as the layer's own output.
    return LINEARITY_SCALES.every((_, i) =>
      norms[3 * i] <= 1e-4 * norms[3 * i + 1] + 1e-5 * norms[3 * i + 2]
    );
  }

  /** Its output for a standard input and standard trained values, which depends on its code and fixed tensors alone. */
  sample(): Tensor {
    const standard = (name: string, shape: number[]): Tensor => noise(stream(0, name), shape, 0.1);
    return this.#added(
      standard(this.layer.name, [2, this.layer.inputs]),
      ({ role, name, shape, tensor }) => role === "fixed" ? tensor : tf.abs(standard(name, shape)),
    );
  }

  /** The function gets clones, which cost nothing, so that it cannot dispose of what the model needs. */
  #added(
    x: Tensor,
    read: (parameter: Parameter) => Tensor = ({ tensor }) => tensor,
    run?: (site: Linear, input: Tensor) => Tensor,
  ): Tensor {
    return tf.tidy(() => {
      const input = x.clone(), sites = new Map<Tensor, Linear | undefined>();
      const tensors = Object.fromEntries(this.#named.map(([key, parameter]) => {
        const tensor = read(parameter).clone();
        sites.set(tensor, this.children.find(({ weight }) => weight === parameter));
        return [key, tensor];
      }));
      const multiply = (left: Tensor, w: Tensor): Tensor => {
        const site = sites.get(w);
        checkedTensor(this.where, "the first argument of linear", left);
        checkedTensor(this.where, "the second argument of linear", w);
        return site && run && left.shape[0] === x.shape[0]
          ? run(site, left === input ? x : left)
          : linear(left, w);
      };
      const y = callNow(this.where, () => this.#output(input, tensors, multiply));
      return checkedTensor(this.where, "its output", y, [x.shape[0], this.layer.outputs]);
    });
  }
}

/** Attaches a definition's adapter to each target layer, and returns their trained tensors. */
export async function attachAdapters(
  { name: method, adapter }: MethodDefinition,
  options: OwnOptions,
  { model, targets, seed }: { model: Model; targets: readonly string[]; seed: number },
): Promise<Parameter[]> {
  const shared = new Map<string, Tensor>(), attached: DefinedAdapter[] = [];
  using _ = { [Symbol.dispose]: () => tf.dispose([...shared.values()]) };
  for (const layer of targetLayers(model, targets)) {
    const { name, role, inputs, outputs } = layer, where = `the adapter of "${method}" on "${name}"`;
    const draw = (owner: string, key: string, shape: readonly number[]): Tensor =>
      typeof key === "string" && isShape(shape)
        ? noise(stream(seed, `${owner}.adapter.${key}`), shape)
        : refuse(where, 'give noise a name and whole sizes, as in noise("a", [8, inputs])');
    using scope = new AsyncScope();
    try {
      const made = await scope.run(() =>
        adapter!({
          ...{ name, role, inputs, outputs, options },
          get weight(): Tensor {
            return layer.weight.tensor.clone();
          },
          noise: (key, shape) => draw(name, key, shape),
          sharedNoise(key, shape): Tensor {
            const id = JSON.stringify([key, shape]);
            if (!shared.has(id)) shared.set(id, tf.keep(draw("", key, shape)));
            return shared.get(id)!.clone();
          },
        })
      );
      attached.push(new DefinedAdapter(where, layer, made));
    } catch (error) {
      throw failure(where, error);
    }
    layer.adapters.push(attached.at(-1)!);
  }
  const all = attached.flatMap(({ trained, parameters }) => [...new Set([...trained, ...parameters])]);
  const bad = await firstNotFinite(all, ({ tensor }) => finiteMark([tensor]));
  if (bad) refuse(`the adapter of "${method}"`, `"${bad.name}" starts with a value that is not finite`);
  return attached.flatMap(({ trained }) => trained);
}
