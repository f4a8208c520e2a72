import { MathBackendCPU } from "@tensorflow/tfjs-backend-cpu";
import type { Capabilities } from "../capabilities.ts";
import { STORED_FORMATS, storedBytes, type StoredFormat } from "../formats.ts";
import { countBytes, declareBytes } from "../memory.ts";
import { type Tensor, tf } from "../tf.ts";
import type { Heap } from "./heap.ts";
import { type Engine, type Source, sourceParameters } from "./multiply.ts";
import type { InstructionSet } from "./native/library.ts";
import type { Pool } from "./pool.ts";

/** The name in TensorFlow.js's registry, where "cpu" is the stock backend's. */
export const SIMD = "simd";

type Values = Parameters<MathBackendCPU["write"]>[0];

/** Values in one task of widening. Every format's block divides it. */
const WIDENING_RUN = 2 ** 15;

/** A tensor whose float32 values are not stored: a weight in its file's format, or a view of another tensor. */
class Deferred {
  readonly dtype = "float32";
  refCount = 1;

  constructor(
    readonly source: Source,
    readonly size: number,
    readonly release: () => void,
    readonly widen: (tensor: Deferred) => Float32Array,
  ) {}

  /** What a stock kernel reads. */
  get values(): Float32Array {
    return this.widen(this);
  }
}

/**
 * The stock JavaScript backend with its numbers moved into a heap that all threads share. Every stock kernel still works on
 * them, and the ones that matter for speed are replaced.
 */
export class SimdBackend extends MathBackendCPU implements Engine, Capabilities {
  /** The deferred tensors that the running kernel needed in full. */
  readonly #widened = new Map<Deferred, Float32Array>();
  #depth = 0;

  constructor(readonly heap: Heap, readonly pool: Pool, readonly set?: InstructionSet) {
    super();
    Object.assign(this, { firstUse: false }); // or the first write prints an advertisement
  }

  get multipliesBfloat16(): boolean {
    return this.set?.bfloat !== undefined;
  }

  get fusesNoise(): boolean {
    return this.set !== undefined;
  }

  keeps(format: StoredFormat): boolean {
    return format === "F32" || this.set !== undefined;
  }

  async store(
    format: StoredFormat,
    shape: number[],
    fill: (bytes: Uint8Array) => Promise<void>,
  ): Promise<Tensor> {
    const size = tf.util.sizeFromShape(shape), bytes = this.heap.bytes(storedBytes(format, size));
    try {
      await fill(bytes);
    } catch (error) {
      this.heap.free(bytes);
      throw error;
    }
    const dataId = format === "F32"
      ? super.write(new Float32Array(bytes.buffer, bytes.byteOffset, size), shape, "float32")
      : this.#defer(
        { address: this.heap.addressOf(bytes), format },
        size,
        bytes.length,
        () => this.heap.free(bytes),
      );
    return tf.engine().makeTensorFromTensorInfo({ dataId, shape, dtype: "float32" }, this);
  }

  trim(): void {
    this.heap.trim();
  }

  /** Runs a kernel, and then frees what was widened for it. */
  scoped<In, Out>(kernel: (input: In) => Out, input: In): Out {
    this.#depth++;
    try {
      return kernel(input);
    } finally {
      if (--this.#depth === 0 && this.#widened.size > 0) {
        for (const values of this.#widened.values()) {
          countBytes(-values.byteLength);
          this.heap.free(values);
        }
        this.#widened.clear();
      }
    }
  }

  override write(values: Values, shape: number[], dtype: tf.DataType): tf.TensorInfo["dataId"] {
    return super.write(this.#copied(values, dtype), shape, dtype);
  }

  override move(dataId: object, values: Values, shape: number[], dtype: tf.DataType, refCount: number): void {
    super.move(dataId, this.#copied(values, dtype), shape, dtype, refCount);
  }

  /** A copy, since the heap's memory is reused. */
  override readSync(dataId: object): Values {
    return this.scoped(() => {
      const values = super.readSync(dataId);
      return this.heap.owns(values) ? values.slice() : values;
    }, undefined);
  }

  override disposeData(dataId: object, force = false): boolean {
    const data = this.data.has(dataId) ? this.data.get(dataId) : undefined,
      freed = super.disposeData(dataId, force);
    if (freed && data instanceof Deferred) data.release();
    else if (freed && this.heap.owns(data?.values)) this.heap.free(data.values);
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
    return tensor ? this.heap.addressOf(this.floats(tensor)) : 0;
  }

  /** The address of an int32 tensor. */
  integersAt({ dataId }: tf.TensorInfo): number {
    return this.heap.addressOf(this.data.get(dataId).values as Int32Array);
  }

  /** A tensor's values as plain float32. */
  plain(tensor: tf.TensorInfo): Source {
    return { address: this.at(tensor), format: "F32" };
  }

  /** The same as they are stored, for a kernel that widens rows of `width` values by itself. */
  source(tensor: tf.TensorInfo, width: number = tensor.shape.length === 2 ? tensor.shape[1] : NaN): Source {
    const data = this.data.get(tensor.dataId);
    return data instanceof Deferred && width % STORED_FORMATS[data.source.format].values === 0
      ? data.source
      : this.plain(tensor);
  }

  /** The stored values of a matrix, if a {@link view} of them can be made. */
  viewable(tensor: tf.TensorInfo): Source | undefined {
    if (!this.set || tensor.shape.length !== 2) return undefined;
    const data = this.data.get(tensor.dataId), source = this.source(tensor);
    return !(data instanceof Deferred) || source === data.source && !source.noise ? source : undefined;
  }

  /** A tensor that reads the memory of `parent`, which it keeps alive and unchanged. */
  view({ dataId: parent }: tf.TensorInfo, shape: number[], source: Source): tf.TensorInfo {
    this.incRef(parent);
    const dataId = this.#defer(source, tf.util.sizeFromShape(shape), 0, () => this.disposeData(parent));
    return { dataId, shape, dtype: "float32" };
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
    const data = this.data.get(base.dataId);
    if (!overwrite || data.refCount > 1 || data instanceof Deferred) return this.empty(base.shape);
    this.incRef(base.dataId);
    return { dataId: base.dataId, shape: base.shape, dtype: "float32" };
  }

  /** A {@link target} that starts with the values of `base`. */
  editable(base: tf.TensorInfo, overwrite?: boolean): tf.TensorInfo {
    const out = this.target(base, overwrite);
    const data = this.data.get(base.dataId);
    if (data instanceof Deferred) this.#widenInto(this.floats(out), data);
    else if (out.dataId !== base.dataId) this.floats(out).set(this.floats(base));
    return out;
  }

  /** Lends `use` the addresses of copies of host index arrays, and 0 for an absent one. */
  withIndices(arrays: (Int32Array | undefined)[], use: (...addresses: number[]) => void): void {
    const copies = arrays.map((array) => array && this.#copied(array, "int32") as Int32Array);
    try {
      use(...copies.map((copy) => copy ? this.heap.addressOf(copy) : 0));
    } finally {
      for (const copy of copies) if (copy) this.heap.free(copy);
    }
  }

  #defer(source: Source, size: number, bytes: number, release: () => void): object {
    const dataId = {};
    this.data.set(dataId, new Deferred(source, size, release, this.#widen));
    declareBytes(dataId, bytes);
    return dataId;
  }

  readonly #widen = (tensor: Deferred): Float32Array => {
    if (!this.#widened.has(tensor)) {
      const values = this.heap.floats(tensor.size);
      countBytes(values.byteLength);
      this.#widened.set(tensor, values);
      this.#widenInto(values, tensor);
    }
    return this.#widened.get(tensor)!;
  };

  #widenInto(values: Float32Array, { source, size }: Deferred): void {
    this.pool.run("widen", size, WIDENING_RUN, ...sourceParameters(source), this.heap.addressOf(values));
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
