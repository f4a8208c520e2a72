/** NanoAdam's mask I: two bytes for each selected entry, and what becomes of the moments when it changes. */
import { capabilities } from "../../gpu/capabilities.ts";
import { owned, valuesOf } from "../../gpu/memory.ts";
import { CarryOver, SelectOffsets } from "../../gpu/ops/selection.ts";
import { type Chunking, packOffsets, UnpackOffsets } from "../../gpu/ops/support.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Model } from "../../models/model.ts";
import type { Parameter } from "../../models/parameter.ts";
import { parametersIn } from "../../models/site.ts";
import { momentNames, shapeOnSupport } from "../core/sparse/descent.ts";
import { chunking, type ScoreSource, selectByChunk } from "../core/sparse/select.ts";
import type { State } from "../core/state.ts";
import type { NanoAdamOptions } from "./options.ts";

/** What gets dense updates (Appendices B and J): the output head and the normalisation layers. */
export function denseParameters(model: Model, { biases, tiedHead }: NanoAdamOptions): Set<Parameter> {
  const within = (kind: string): Parameter[] =>
    parametersIn(model.sites.filter((site) => site.kind === kind));
  const tables = new Set(tiedHead === "sparse" ? within("embedding") : []);
  return new Set([
    ...within("norm"),
    ...within("head").filter((parameter) => !tables.has(parameter)),
    ...model.parameters.filter(({ role, name }) =>
      role === "head" || biases === "dense" && name.endsWith("bias")
    ),
  ]);
}

/** Each of the ascending `to` gets the value that it had among the ascending `from`, or else zero. */
function carried(values: Float32Array, from: Int32Array, to: Int32Array): Float32Array {
  const result = new Float32Array(to.length);
  for (let s = 0, t = 0; t < to.length; t++) {
    while (s < from.length && from[s] < to[t]) s++;
    if (from[s] === to[t]) result[t] = values[s];
  }
  return result;
}

/** One parameter's selection. `carry` names the moments that follow their entries. */
interface Choice {
  parameter: Parameter;
  layout: Chunking;
  largest: boolean;
  scores: () => ScoreSource;
  carry: string[];
}

/** A view of the mask in a run's state. */
export class Mask {
  constructor(
    readonly sparse: ReadonlySet<Parameter>,
    readonly state: State,
    readonly options: Pick<NanoAdamOptions, "chunkSize" | "moments">,
  ) {}

  /** The density k of the last selection, if there has been one. */
  get density(): number | undefined {
    return this.state.values.density as number | undefined;
  }

  /** A parameter's selected entries as a new tensor, or nothing if it is trained densely. */
  indices(parameter: Parameter): Tensor | undefined {
    if (!this.sparse.has(parameter)) return undefined;
    const words = this.state.tensors.get(`${parameter.name}.offsets`)!;
    return UnpackOffsets({ words }, this.#layout(parameter, this.density!));
  }

  /** Line 9 of Algorithm 1. The state changes only when everything has been read. */
  async select(
    density: number,
    scores: (parameter: Parameter) => ScoreSource,
    largest: boolean,
  ): Promise<void> {
    const { state, options: { moments: rule } } = this, next = new Map<string, Tensor>();
    const changes: (() => void)[] = [];
    using _ = { [Symbol.dispose]: () => tf.dispose([...next.values()]) };
    for (const parameter of this.sparse) {
      const layout = this.#layout(parameter, density), shape = shapeOnSupport(parameter, layout.count);
      const names = momentNames(parameter.name).filter((name) => state.tensors.has(name));
      const choice = {
        parameter,
        layout,
        largest,
        scores: () => scores(parameter),
        carry: rule === "carry" ? names : [],
      };
      const made = capabilities().isRemote && this.#selectOnDevice(choice);
      if (made) { for (const [name, tensor] of made) next.set(name, tensor); }
      else changes.push(...await this.#selectOnHost(choice));

      for (const name of rule === "carry" ? [] : names) {
        const old = state.tensors.get(name)!;
        if (rule === "reset") changes.push(() => state.set(name, tf.fill(shape, 0)));
        else if (old.size !== layout.count) changes.push(() => state.set(name, resized(old, shape)));
      }
    }
    for (const change of changes) change();
    for (const [name, tensor] of next) state.set(name, tensor);
    next.clear();
    state.values.density = density;
  }

  async #selectOnHost({ parameter, layout, largest, scores, carry }: Choice): Promise<(() => void)[]> {
    const { state } = this, indices = await selectByChunk(scores, layout, largest);
    const words = packOffsets(indices, layout.chunk), shape = shapeOnSupport(parameter, layout.count);
    const changes = [() => state.set(`${parameter.name}.offsets`, tf.tensor1d(words, "int32"))];
    const before = carry.length > 0 && await valuesOf(() => this.indices(parameter)!);
    for (const name of carry) {
      const values = carried(
        await state.tensors.get(name)!.data<"float32">(),
        before as unknown as Int32Array,
        indices,
      );
      changes.push(() => state.set(name, tf.tensor(values, shape)));
    }
    return changes;
  }

  /** The state's new tensors by name, or nothing for random scores, which are drawn piece by piece. */
  #selectOnDevice({ parameter, layout, largest, scores, carry }: Choice): [string, Tensor][] | undefined {
    const source = tf.tidy(scores);
    if (!(source instanceof tf.Tensor)) return undefined;
    using _ = owned(source);
    const words = SelectOffsets({ scores: source }, { ...layout, largest });
    const moments = carry.length === 0 ? [] : tf.tidy(() => {
      const supports = { from: this.indices(parameter)!, to: UnpackOffsets({ words }, layout) };
      return carry.map((name) => {
        const values = CarryOver({ values: this.state.tensors.get(name)!, ...supports }, {
          size: parameter.size,
        });
        return tf.reshape(values, shapeOnSupport(parameter, layout.count));
      });
    });
    return [
      [`${parameter.name}.offsets`, words],
      ...carry.map((name, i): [string, Tensor] => [name, moments[i]]),
    ];
  }

  #layout({ size }: Parameter, density: number): Chunking {
    return chunking(size, density, this.options.chunkSize);
  }
}

/** The first slots. The density rises only when a run is resumed for more steps, and new slots are then zero. */
function resized(moment: Tensor, shape: number[]): Tensor {
  return tf.tidy(() => {
    const flat = tf.reshape(moment, [-1]), more = shape[0] - moment.size;
    return tf.reshape(more > 0 ? tf.pad(flat, [[0, more]]) : tf.slice(flat, 0, shape[0]), shape);
  });
}
