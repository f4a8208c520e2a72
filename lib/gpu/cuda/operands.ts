/**
 * Gives TensorFlow its operands with as few copies as can be. It replaces that part of the package's backend, which
 * sends every scalar again, gives each reshape an entry of its own, and leaves int32 tensors on the host.
 */
import type { Capabilities } from "../capabilities.ts";
import { type Constant, CONSTANT_VALUES, Constants, type HostValues } from "../constants.ts";
import { OutOfMemoryError } from "../device.ts";
import type { StoredFormat } from "../formats.ts";
import { declareBytes } from "../memory.ts";
import { type Tensor, tf } from "../tf.ts";
import { attributesOf, BOOL, FLOAT, INT32, INT_ATTRIBUTE } from "./execute.ts";
import type { Value } from "./graph.ts";
import type { Attribute, Handle, NodeBackend } from "./package.ts";

/** What the backend knows of a tensor. `id` is −1 while TensorFlow holds nothing that is the tensor's own. */
export interface Entry extends Handle {
  values: HostValues | null;
  refCount: number;
  /** It is int32, and TensorFlow holds its bits as float32, since even a reshape would move int32 to the host. */
  disguised?: boolean;
  /** The shared copies of a small tensor's `values`, by their use and shape. */
  copies?: Map<string, Constant<number>>;
  /** A weight in its file's format. */
  stored?: { format: StoredFormat; raw: tf.TensorInfo; widen(raw: tf.TensorInfo, shape: number[]): Tensor };
  /** It stands for a value of a function that is being traced. */
  traced?: Value;
}

/** How an operation takes int32: as a shape or axis on the host, as indices on the device, or there as float bits. */
export type IntegerUse = "host" | "device" | "bits";

/** The input, if any, that an operation's GPU kernel reads as int32 from the device. */
// deno-fmt-ignore
export const DEVICE_INTEGERS: Record<string, number> = {
  Cast: 0, GatherNd: 1, GatherV2: 1, OneHot: 0, ScatterNd: 0, TensorScatterAdd: 1, TensorScatterUpdate: 1,
  UnsortedSegmentSum: 1,
};

/** Any other type passes for int32. */
const TYPE_NAMES: Record<number, tf.DataType> = {
  [FLOAT]: "float32",
  [BOOL]: "bool",
  7: "string",
  8: "complex64",
};

/** The kind of constant that is a vector of float32, from which copies of other shapes and types are made. */
const WORDS = "words";

/** The operands of one backend. */
export class Operands {
  /** While it is set, it is given the operations in place of TensorFlow. */
  tracer?: NodeBackend["executeMultipleOutputs"];
  readonly #constants = new Constants<number>((id) => this.backend.binding.deleteTensor(id));

  constructor(readonly backend: NodeBackend) {
    const { readSync, disposeData } = backend;
    const capabilities: Capabilities = {
      isRemote: true,
      foresee: (arrays) =>
        this.#constants.preload(WORDS, arrays, (joined, lengths) => this.#split(joined, lengths)),
      trim: () => this.#constants.trim(),
    };
    Object.assign(backend, capabilities);
    backend.executeSingleOutput = (name, attributes, inputs) =>
      backend.executeMultipleOutputs(name, attributes, inputs, 1)[0];

    backend.executeMultipleOutputs = (name, attributes, inputs, count) =>
      this.tracer?.(name, attributes, inputs, count) ??
        this.run(
          name,
          attributes,
          inputs,
          count,
          (place) => DEVICE_INTEGERS[name] === place ? "device" : "host",
        )
          .map((handle) => this.tensorOf(handle));

    backend.readSync = (dataId) => {
      const { stored, shape, disguised } = this.entryOf({ dataId });
      if (stored) return tf.tidy(() => stored.widen(stored.raw, shape).dataSync());
      const values = readSync.call(backend, dataId);
      return disguised ? new Int32Array((values as Float32Array).buffer) : values;
    };

    backend.disposeData = (dataId, force) => {
      const entry = backend.tensorMap.has(dataId) ? this.entryOf({ dataId }) : undefined;
      if (!disposeData.call(backend, dataId, force)) return false;
      entry?.copies?.forEach((copy) => copy.release());
      if (entry?.stored) backend.disposeData(entry.stored.raw.dataId);
      return true;
    };
  }

  entryOf({ dataId }: { dataId: object }): Entry {
    return this.backend.tensorMap.get(dataId) as Entry;
  }

  /** Enters what TensorFlow holds, or what stands for it. No tensor owns the entry yet. */
  enter(details: Handle & Partial<Entry>): tf.TensorInfo {
    const dataId = {}, { shape, dtype, disguised } = details;
    this.backend.tensorMap.set(dataId, { values: null, refCount: 1, ...details } as Entry);
    return { dataId, shape, dtype: !disguised && TYPE_NAMES[dtype] || "int32" };
  }

  /** The same, as a tensor. `bytes` is what the meter counts, if that is not what its type suggests. */
  tensorOf(details: Handle & Partial<Entry>, bytes?: number): Tensor {
    const info = this.enter(details);
    if (bytes !== undefined) declareBytes(info.dataId, bytes);
    return tf.engine().makeTensorFromTensorInfo(info, this.backend);
  }

  /** Runs an operation or a function. */
  run(
    name: string,
    attributes: Attribute[],
    inputs: tf.TensorInfo[],
    count: number,
    useOf: (place: number) => IntegerUse,
  ): Handle[] {
    using afterwards = new DisposableStack();
    return explained(() => {
      // Two inputs may be one entry in two shapes, so a handle that is replaced lasts until the end.
      const ids = inputs.map((x, place) => this.#idOf(x, useOf(place), afterwards));
      return this.backend.binding.executeOp(name, attributes, ids, count);
    });
  }

  #idOf(x: tf.TensorInfo, use: IntegerUse, afterwards: DisposableStack): number {
    const { binding } = this.backend,
      temporary = (id: number): number => afterwards.adopt(id, binding.deleteTensor);
    if (!x.dataId) return temporary(this.backend.getInputTensorIds([x])[0]); // the package's own int64 scalar
    const entry = this.entryOf(x), { stored, values } = entry;
    if (stored) {
      const wide = afterwards.adopt(tf.tidy(() => stored.widen(stored.raw, x.shape)), tf.dispose);
      return this.#idOf(wide, use, afterwards);
    }
    if (values && !ArrayBuffer.isView(values)) this.backend.getInputTensorIds([x]); // strings
    else if (values && values.length <= CONSTANT_VALUES) return this.#copyOf(entry, x.shape, use);
    else if (values) {
      const disguised = entry.dtype === INT32;
      const id = binding.createTensor(
        x.shape,
        disguised ? FLOAT : entry.dtype,
        disguised ? asFloats(values) : values,
      );
      Object.assign(entry, {
        id,
        shape: x.shape,
        values: null,
        disguised,
        dtype: disguised ? FLOAT : entry.dtype,
      });
    }
    if (!tf.util.arraysEqual(x.shape, entry.shape)) {
      const id = this.#reshape(entry.id, x.shape);
      temporary(entry.id);
      Object.assign(entry, { id, shape: x.shape });
    }
    if (use === "bits") {
      return entry.dtype === INT32 ? temporary(this.#reinterpret(entry.id, FLOAT)) : entry.id;
    }
    return entry.disguised ? temporary(this.#reinterpret(entry.id, INT32)) : entry.id;
  }

  #copyOf(entry: Entry, shape: number[], use: IntegerUse): number {
    const { dtype, values } = entry, kind = `${dtype === INT32 ? use : dtype} ${shape}`;
    entry.copies ??= new Map();
    if (!entry.copies.has(kind)) {
      entry.copies.set(
        kind,
        this.#constants.acquire(kind, values!, () => this.#send(values!, dtype, shape, use)),
      );
    }
    return entry.copies.get(kind)!.handle;
  }

  /** The addon copies every type to the device but int32. The same values are sent once for all shapes and uses. */
  #send(values: HostValues, dtype: number, shape: number[], use: IntegerUse): number {
    const { binding } = this.backend;
    if (dtype === INT32 ? use === "host" : dtype !== FLOAT || shape.length === 0) {
      return binding.createTensor(shape, dtype, values);
    }
    using afterwards = new DisposableStack();
    const words = this.#constants.acquire(
      WORDS,
      values,
      () => binding.createTensor([values.length], FLOAT, asFloats(values)),
    );
    afterwards.defer(words.release);
    if (dtype === FLOAT || use === "bits") return this.#reshape(words.handle, shape);
    const shaped = shape.length === 1
      ? words.handle
      : afterwards.adopt(this.#reshape(words.handle, shape), binding.deleteTensor);
    return this.#reinterpret(shaped, INT32);
  }

  #split(joined: Int32Array, lengths: number[]): number[] {
    const { binding } = this.backend;
    using afterwards = new DisposableStack();
    const ids = [
      binding.createTensor([joined.length], FLOAT, asFloats(joined)),
      binding.createTensor([lengths.length], INT32, Int32Array.from(lengths)),
      binding.createTensor([], INT32, Int32Array.of(0)),
    ].map((id) => afterwards.adopt(id, binding.deleteTensor));
    const count = { name: "num_split", type: INT_ATTRIBUTE, value: lengths.length };
    return binding.executeOp("SplitV", [count], ids, lengths.length).map(({ id }) => id);
  }

  /** Another handle on the same memory. */
  #reshape(id: number, shape: number[]): number {
    const { binding } = this.backend, sizes = Int32Array.from(shape);
    const held = this.#constants.acquire(
      "shape",
      sizes,
      () => binding.createTensor([sizes.length], INT32, sizes),
    );
    try {
      return binding.executeOp("Reshape", [], [id, held.handle], 1)[0].id;
    } finally {
      held.release();
    }
  }

  #reinterpret(id: number, type: number): number {
    return this.backend.binding.executeOp("Bitcast", attributesOf({ type }), [id], 1)[0].id;
  }
}

function asFloats({ buffer, byteOffset, length }: HostValues): Float32Array {
  return new Float32Array(buffer, byteOffset, length);
}

/** Calls TensorFlow, and says in our words when the device is full. */
export function explained<T>(call: () => T): T {
  try {
    return call();
  } catch (cause) {
    if (
      !/OOM when allocating|out.of.memory|failed to allocate|Dst tensor is not initialized/i.test(
        String(cause),
      )
    ) {
      throw cause;
    }
    throw new OutOfMemoryError(
      "The cuda backend ran out of memory: use a smaller model or batch, gradientCheckpointing, or another backend",
      { cause },
    );
  }
}
