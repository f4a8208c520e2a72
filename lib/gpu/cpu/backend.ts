import { MathBackendCPU } from "@tensorflow/tfjs-backend-cpu";
import { tf } from "../tf.ts";
import type { Heap } from "./heap.ts";
import type { Pool } from "./pool.ts";

/** The name in TensorFlow.js's registry, where "cpu" is the stock backend's. */
export const SIMD = "simd";

type Values = Parameters<MathBackendCPU["write"]>[0];

/**
 * The stock JavaScript backend with its numbers moved into WebAssembly memory. Every stock kernel still works on
 * them, and the ones that matter for speed are replaced.
 */
export class SimdBackend extends MathBackendCPU {
  constructor(readonly heap: Heap, readonly pool: Pool) {
    super();
    Object.assign(this, { firstUse: false }); // or the first write prints an advertisement
  }

  override write(values: Values, shape: number[], dtype: tf.DataType): tf.TensorInfo["dataId"] {
    return super.write(this.#copied(values, dtype), shape, dtype);
  }

  override move(dataId: object, values: Values, shape: number[], dtype: tf.DataType, refCount: number): void {
    super.move(dataId, this.#copied(values, dtype), shape, dtype, refCount);
  }

  /** A copy, since the heap's memory is reused. */
  override readSync(dataId: object): Values {
    const values = super.readSync(dataId);
    return this.heap.owns(values) ? values.slice() : values;
  }

  override disposeData(dataId: object, force = false): boolean {
    const values = this.data.has(dataId) && this.data.get(dataId).values;
    const freed = super.disposeData(dataId, force);
    if (freed && this.heap.owns(values)) this.heap.free(values);
    return freed;
  }

  /** The values of a float32 tensor where they lie. */
  floats({ dataId, dtype }: tf.TensorInfo): Float32Array {
    if (dtype !== "float32") {
      throw new TypeError(`Cannot compute on a tensor of ${dtype}: cast it to float32`);
    }
    return this.data.get(dataId).values as Float32Array;
  }

  /** The address of a float32 tensor, or 0 for none. */
  at(tensor: tf.TensorInfo | undefined): number {
    return tensor ? this.floats(tensor).byteOffset : 0;
  }

  /** A new float32 tensor with arbitrary contents. */
  empty(shape: readonly number[]): tf.TensorInfo {
    const values = this.heap.floats(tf.util.sizeFromShape(shape as number[]));
    return { dataId: super.write(values, shape as number[], "float32"), shape: [...shape], dtype: "float32" };
  }

  zeros(shape: readonly number[]): tf.TensorInfo {
    const out = this.empty(shape);
    this.floats(out).fill(0);
    return out;
  }

  /** Where to write a result shaped like `base`: its own buffer, if that is allowed and no other tensor shares it. */
  target(base: tf.TensorInfo, overwrite?: boolean): tf.TensorInfo {
    if (!overwrite || this.data.get(base.dataId).refCount > 1) return this.empty(base.shape);
    this.incRef(base.dataId);
    return { dataId: base.dataId, shape: base.shape, dtype: "float32" };
  }

  /** A {@link target} that starts with the values of `base`. */
  editable(base: tf.TensorInfo, overwrite?: boolean): tf.TensorInfo {
    const out = this.target(base, overwrite);
    if (out.dataId !== base.dataId) this.floats(out).set(this.floats(base));
    return out;
  }

  /** Lends `use` the addresses of copies of host index arrays, and 0 for an absent one. */
  withIndices(arrays: (Int32Array | undefined)[], use: (...addresses: number[]) => void): void {
    const copies = arrays.map((array) => array && this.#copied(array, "int32") as Int32Array);
    try {
      use(...copies.map((copy) => copy?.byteOffset ?? 0));
    } finally {
      for (const copy of copies) if (copy) this.heap.free(copy);
    }
  }

  // Always a copy: stock kernels return views of their inputs, which would outlive them.
  #copied(values: Values, dtype: tf.DataType): Values {
    if (!values || (dtype !== "float32" && dtype !== "int32")) return values;
    const source = values as Float32Array;
    const copy = dtype === "float32" ? this.heap.floats(source.length) : this.heap.integers(source.length);
    copy.set(source);
    return copy;
  }
}
