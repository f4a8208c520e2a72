/** A run's weights and state as host arrays, which outlive the model and need no disposal. */
import { TunebookError } from "../base/errors.ts";
import { owned } from "../gpu/memory.ts";
import { TakeAt } from "../gpu/ops/sparse.ts";
import { PutAt } from "../gpu/ops/support.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import type { Stepper } from "../methods/core/parts.ts";
import type { State } from "../methods/core/state.ts";
import type { Parameter } from "../models/parameter.ts";

/** A tensor's shape and values. */
export interface HostTensor {
  shape: number[];
  values: Float32Array | Int32Array;
}

/**
 * All that training has changed.
 *
 * @internal
 */
export interface Snapshot {
  trained: Map<string, HostTensor>;
  state: Map<string, HostTensor>;
  stateValues: Record<string, unknown>;
  /** Where training goes on from, if these are the values of an earlier and better step. */
  latest?: Snapshot;
}

async function download(tensors: Iterable<readonly [string, Tensor]>): Promise<Map<string, HostTensor>> {
  const copies = new Map<string, HostTensor>();
  for (const [name, tensor] of tensors) {
    copies.set(name, { shape: tensor.shape, values: await tensor.data() as HostTensor["values"] });
  }
  return copies;
}

const upload = ({ shape, values }: HostTensor): Tensor => tf.tensor(values, shape);

/** The names of the two tensors that stand for a parameter of which only some entries were trained. */
export function sparseNames(name: string): [indices: string, values: string] {
  return [`${name}.sparse_indices`, `${name}.sparse_values`];
}

function* trainedTensors(stepper: Stepper): Generator<[string, Tensor]> {
  for (const parameter of stepper.trainable) {
    const { name, tensor } = parameter, indices = stepper.supportOf?.(parameter);
    if (!indices) {
      yield [name, tensor];
      continue;
    }
    const values = indices.size > 0 ? TakeAt({ x: tensor, indices }, {}) : tf.zeros([0]);
    using _ = owned(values);
    yield [sparseNames(name)[0], indices];
    yield [sparseNames(name)[1], values];
  }
}

/** Copies the trained parameters and the method's state. */
export async function takeSnapshot(stepper: Stepper, state: State): Promise<Snapshot> {
  return {
    trained: await download(trainedTensors(stepper)),
    state: await download(state.tensors),
    stateValues: structuredClone(state.values),
  };
}

/** Whether each value has its own place among `size` entries. */
function isSupport([indices, values]: HostTensor[], size: number): boolean {
  const at = indices.values;
  return at instanceof Int32Array && values.values instanceof Float32Array &&
    at.length === values.values.length && at.every((index, t) => index > (at[t - 1] ?? -1) && index < size);
}

/**
 * Puts trained values back. A missing, extra or misshapen tensor is an error, found before anything changes.
 * Sparse ones replace entries of the weights as they are, which must be the starting ones.
 */
export function restoreWeights(trained: Snapshot["trained"], trainable: readonly Parameter[]): void {
  const refuse = (problem: string): never => {
    throw new TunebookError(
      `Cannot restore the run: ${problem}; load it with the model and method that made it`,
    );
  };
  const isSparse = (name: string): boolean => sparseNames(name).some((part) => trained.has(part));
  const partsOf = (name: string): HostTensor[] =>
    sparseNames(name).map((part) => trained.get(part) ?? refuse(`its tensor "${part}" is missing`));
  const names = new Set(trainable.flatMap(({ name }) => isSparse(name) ? sparseNames(name) : name));
  for (const name of trained.keys()) if (!names.has(name)) refuse(`it has an extra tensor "${name}"`);
  for (const { name, shape, size } of trainable) {
    if (isSparse(name)) {
      if (!isSupport(partsOf(name), size)) refuse(`its entries of "${name}" do not fit [${shape}]`);
      continue;
    }
    const found = trained.get(name)?.shape ?? refuse(`its tensor "${name}" is missing`);
    if (!tf.util.arraysEqual(found, shape)) refuse(`its tensor "${name}" is [${found}], expected [${shape}]`);
  }
  for (const parameter of trainable) {
    const { name, tensor: base } = parameter, [at, found] = isSparse(name) ? partsOf(name) : [];
    if (!at) parameter.assign(upload(trained.get(name)!));
    else if (at.values.length > 0) {
      parameter.assign(tf.tidy(() => PutAt({ base, indices: upload(at), values: upload(found) }, {})));
    }
  }
}

/** Puts a method's state back. */
export function restoreState(snapshot: Snapshot, state: State): void {
  state[Symbol.dispose]();
  for (const [name, tensor] of snapshot.state) state.set(name, upload(tensor));
  state.values = structuredClone(snapshot.stateValues);
}
