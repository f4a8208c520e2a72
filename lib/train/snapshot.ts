/** A run's weights and state as host arrays, which outlive the model and need no disposal. */
import { TunebookError } from "../base/errors.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import type { State } from "../methods/state.ts";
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
}

async function download(tensors: Iterable<readonly [string, Tensor]>): Promise<Map<string, HostTensor>> {
  const copies = new Map<string, HostTensor>();
  for (const [name, tensor] of tensors) {
    copies.set(name, { shape: tensor.shape, values: await tensor.data() as HostTensor["values"] });
  }
  return copies;
}

const upload = ({ shape, values }: HostTensor): Tensor => tf.tensor(values, shape);

/** Copies the trained parameters and the method's state. */
export async function takeSnapshot(trainable: readonly Parameter[], state: State): Promise<Snapshot> {
  return {
    trained: await download(trainable.map(({ name, tensor }) => [name, tensor] as const)),
    state: await download(state.tensors),
    stateValues: structuredClone(state.values),
  };
}

/** Puts trained values back. A missing, extra or misshapen tensor is an error, found before anything changes. */
export function restoreWeights(trained: Snapshot["trained"], trainable: readonly Parameter[]): void {
  const refuse = (problem: string): never => {
    throw new TunebookError(
      `Cannot restore the run: ${problem}; load it with the model and method that made it`,
    );
  };
  const names = new Set(trainable.map(({ name }) => name));
  for (const name of trained.keys()) if (!names.has(name)) refuse(`it has an extra tensor "${name}"`);
  for (const { name, shape } of trainable) {
    const found = trained.get(name)?.shape ?? refuse(`its tensor "${name}" is missing`);
    if (!tf.util.arraysEqual(found, shape)) refuse(`its tensor "${name}" is [${found}], expected [${shape}]`);
  }
  for (const parameter of trainable) parameter.assign(upload(trained.get(parameter.name)!));
}

/** Puts a method's state back. */
export function restoreState(snapshot: Snapshot, state: State): void {
  state[Symbol.dispose]();
  for (const [name, tensor] of snapshot.state) state.set(name, upload(tensor));
  state.values = structuredClone(snapshot.stateValues);
}
