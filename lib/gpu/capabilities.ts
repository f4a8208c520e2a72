/** What a backend can do beyond running kernels on float32. */
import type { StoredFormat } from "./formats.ts";
import { type Tensor, tf } from "./tf.ts";

/** A backend of ours implements those that it has. */
export interface Capabilities {
  /** It has instructions that multiply in bfloat16. */
  readonly multipliesBfloat16?: boolean;
  /** It draws `transient` noise inside the product that reads it. */
  readonly fusesNoise?: boolean;
  /** Whether it can hold a tensor in this format, and compute with it as it is. */
  keeps?(format: StoredFormat): boolean;
  /**
   * A tensor in a format that it `keeps`, whose bytes `fill` writes. To every operation it is float32: products and
   * lookups widen the part that they read, and any other widens the whole of it for as long as it runs.
   */
  store?(format: StoredFormat, shape: number[], fill: (bytes: Uint8Array) => Promise<void>): Promise<Tensor>;
  /** It is slow to read from, so a result is better worked on where it is. */
  readonly isRemote?: boolean;
  /** Sends small arrays to the device in one copy, ahead of the operations that would each send their own. */
  foresee?(arrays: readonly (Int32Array | Float32Array)[]): void;
  /** Gives free memory back to the system. */
  trim?(): void;
}

/** Those of the backend in use. */
export function capabilities(): Capabilities {
  return tf.backend() as Capabilities;
}
