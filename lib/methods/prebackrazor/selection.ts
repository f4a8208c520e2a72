/** What each variant saves and trains in one step, decided before the forward pass. */
import { capabilities } from "../../gpu/capabilities.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { columnSources, TakeColumns } from "../../gpu/ops/columns.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Linear } from "../../models/layers.ts";
import type { Parameter } from "../../models/parameter.ts";
import type { Step } from "../core/parts.ts";
import { draw } from "./draw.ts";
import { layerGroups } from "./groups.ts";
import type { PreBackRazorOptions, RazorOptions } from "./options.ts";
import type { Cut } from "./razor.ts";
import { keptCount, pruned, type Stash, whole } from "./stash.ts";

/** It owns the small tensors that the passes leave for the host. */
export class Selection implements Disposable {
  readonly cuts: Map<Linear, Cut | "frozen"> = new Map();
  /** The columns of each compact gradient, after {@link settle}. A weight that its adapter reads directly has none. */
  readonly columns: Map<Parameter, Int32Array> = new Map();
  /** What the passes will send to the device. */
  readonly drawn: (Int32Array | Float32Array)[] = [];
  readonly #kept: Tensor[] = [];
  readonly #reads: (() => Promise<void>)[] = [];
  readonly #commits: (() => void)[] = [];

  /** Reads what the backward pass found. */
  async settle(): Promise<void> {
    await Promise.all(this.#reads.map((read) => read()));
  }

  /** Updates the bandit. It is called with the weights' update, so a step that fails changes neither. */
  commit(): void {
    for (const commit of this.#commits) commit();
  }

  [Symbol.dispose](): void {
    tf.dispose(this.#kept.splice(0));
  }

  /** BackRazor: every layer saves the largest entries of its input. */
  addEntries(group: readonly Linear[], { sparsity }: RazorOptions): void {
    this.#share(group, { stash: (x) => pruned([x], sparsity) });
  }

  /** Algorithm 1: the layers save the drawn columns of their input, and get the gradient of those. */
  async addDrawnColumns(group: readonly Linear[], step: Step, options: PreBackRazorOptions): Promise<void> {
    const { active, chances, commit } = await draw(group[0].name, group[0].inputs, step, options);
    const squares = new Float64Array(active.length), found: Tensor[] = [];
    this.#commits.push(() => commit(squares));
    this.drawn.push(active, columnSources(group[0].inputs, active), ...options.rescale ? [chances] : []);
    if (active.length === 0) return this.#share(group, "frozen");
    this.#share(group, {
      stash: (x) => columnsOf(x, tf.tensor1d(active, "int32")),
      finish: ({ weight }, gradient) => {
        this.columns.set(weight, active);
        if (options.sampling === "bandit") found.push(this.#keep(tf.sum(tf.square(gradient), 0)));
        return options.rescale ? tf.div(gradient, tf.tensor1d(chances)) : gradient;
      },
    });
    this.#reads.push(async () => {
      if (found.length > 0) squares.set(await valuesOf(() => found.reduce((sum, part) => tf.add(sum, part))));
    });
  }

  /** PreBackRazor−: the columns are those with the largest norm in this batch, so the device chooses them. */
  addLargestColumns(group: readonly Linear[], { sparsity }: RazorOptions): void {
    const count = keptCount(group[0].inputs, sparsity);
    const compact = new Set<Parameter>();
    let columns: Tensor | undefined;
    this.#share(group, {
      stash: (x) =>
        columnsOf(x, columns ??= this.#keep(tf.tidy(() => tf.topk(tf.sum(tf.square(x), 0), count).indices))),
      finish: ({ weight }, gradient) => {
        compact.add(weight);
        return gradient;
      },
    });
    this.#reads.push(async () => {
      const chosen = await columns?.data<"int32">();
      for (const weight of compact) this.columns.set(weight, chosen!);
    });
  }

  /** The authors' code (JointSpar): whole weights are drawn. Those run BackRazor, and the rest are frozen. */
  async addDrawnTensors(
    groups: readonly Linear[][],
    step: Step,
    options: PreBackRazorOptions,
  ): Promise<void> {
    const layers = groups.flat(),
      { active, chances, commit } = await draw("weights", layers.length, step, options);
    const places = new Map(Array.from(active, (d, place) => [layers[d], place]));
    const squares = new Float64Array(active.length), found: { place: number; square: Tensor }[] = [];
    const finish = (layer: Linear, gradient: Tensor): Tensor => {
      const place = places.get(layer)!;
      if (options.sampling === "bandit") {
        found.push({ place, square: this.#keep(tf.sum(tf.square(gradient))) });
      }
      return options.rescale ? tf.div(gradient, chances[place]) : gradient;
    };
    this.#share(layers, "frozen");
    for (const group of groups) {
      this.#share(group.filter((layer) => places.has(layer)), {
        stash: (x) => pruned([x], options.sparsity),
        finish,
      });
    }
    this.#commits.push(() => commit(squares));
    this.#reads.push(async () => {
      if (found.length === 0) return;
      const values = await valuesOf(() => tf.stack(found.map(({ square }) => square)));
      found.forEach(({ place }, i) => squares[place] += values[i]);
    });
  }

  #share(layers: readonly Linear[], cut: Cut | "frozen"): void {
    for (const layer of layers) this.cuts.set(layer, cut);
  }

  #keep(tensor: Tensor): Tensor {
    this.#kept.push(tf.keep(tensor));
    return tensor;
  }
}

/** X[:, S], which is never expanded again. The host knows S, so the device need not keep it. */
function columnsOf(x: Tensor, columns: Tensor): Stash {
  return whole(TakeColumns({ x, columns }, {}));
}

/** BackRazor's selection. */
export function selectEntries({ objective, trainable }: Step, options: RazorOptions): Selection {
  const selection = new Selection();
  for (const group of layerGroups(objective.model, trainable)) selection.addEntries(group, options);
  return selection;
}

/** PreBackRazor's. */
export async function select(step: Step, options: PreBackRazorOptions): Promise<Selection> {
  const selection = new Selection(), groups = layerGroups(step.objective.model, step.trainable);
  if (options.granularity === "tensor") await selection.addDrawnTensors(groups, step, options);
  else if (options.sampling === "norm") {
    for (const group of groups) selection.addLargestColumns(group, options);
  } else await Promise.all(groups.map((group) => selection.addDrawnColumns(group, step, options)));
  capabilities().foresee?.(selection.drawn);
  return selection;
}
