import { WebGPUBackend } from "@tensorflow/tfjs-backend-webgpu";
import { TunebookError } from "../../base/errors.ts";
import type { Capabilities } from "../capabilities.ts";
import { type Constant, CONSTANT_VALUES, Constants, type HostValues } from "../constants.ts";
import { storedBytes, type StoredFormat } from "../formats.ts";
import { declareBytes } from "../memory.ts";
import { type Tensor, tf } from "../tf.ts";
import { BufferPool } from "./buffers.ts";
import { Dispatcher, type Operand } from "./dispatcher.ts";
import { checkSize, deviceFailure } from "./errors.ts";
import { Reader } from "./reader.ts";
import type { Settings, Shader } from "./shader.ts";
import type { NarrowFormat } from "./storage.ts";

/** The name in TensorFlow.js's registry, where "webgpu" is the stock backend's. */
export const WGSL = "wgsl";

const TENSOR_USAGE = GPUBufferUsage.STORAGE | GPUBufferUsage.COPY_SRC | GPUBufferUsage.COPY_DST;
/** Fewer values than this stay on the host until a kernel reads them. */
const SMALL = 1024;

const COPY: Shader = { name: "copy", per: "thread", main: "out[i] = x(p.first + i);" };

type Values = Parameters<WebGPUBackend["write"]>[0];

/** The stock backend's private fields that ours shares. They are stable in the pinned version. */
interface Recording {
  commandEncoder: GPUCommandEncoder | null;
  computePassEncoder: GPUComputePassEncoder | null;
  commandQueueOwnedIds: WeakSet<object>;
}

/** One run of a shader over `items` threads or workgroups. An input may be indices on the host, or absent. */
export interface Launch {
  items: number;
  outputs: Record<string, tf.TensorInfo>;
  inputs: Record<string, tf.TensorInfo | Int32Array | undefined>;
  parameters?: Settings;
}

/**
 * The stock WebGPU backend with a bounded buffer pool, results written in place, and errors that are not lost.
 * Every stock kernel still works on its tensors.
 */
export class WgslBackend extends WebGPUBackend implements Capabilities {
  readonly isRemote = true;
  readonly dispatcher: Dispatcher = new Dispatcher(this.device);
  readonly #bufferBytes = this.device.limits.maxBufferSize;
  readonly #constants = new Constants<GPUBuffer>((buffer) => this.#pool.releaseBuffer(buffer));
  readonly #shared = new WeakMap<object, Constant<GPUBuffer>>();
  readonly #formats = new WeakMap<object, NarrowFormat>();
  readonly #reader = new Reader(this.device, {
    encoder: () => this.#encoder(),
    submit: () => this.submitQueue(),
    failed: (cause) => this.#failed(cause),
  });
  readonly #pool = new BufferPool(this.device);
  readonly #recording = this as unknown as Recording;

  constructor(device: GPUDevice, info: GPUAdapterInfo) {
    super(device, info);
    Object.assign(this, { bufferManager: this.#pool });
  }

  /** Never: rounding would depend on whether a tensor had reached the device yet. */
  override shouldExecuteOnCPU(): boolean {
    return false;
  }

  override write(values: Values, shape: number[], dtype: tf.DataType): object {
    if (dtype === "string" || dtype === "complex64") return super.write(values, shape, dtype);
    checkSize(shape, 4 * tf.util.sizeFromShape(shape), this.#bufferBytes, "one buffer");
    // Either way the caller's array is not kept, so changing it later changes nothing.
    const large = values?.length >= SMALL,
      dataId = super.write(large ? values : values?.slice(), shape, dtype);
    if (large) this.uploadToGPU(dataId);
    return dataId;
  }

  override uploadToGPU(dataId: object): void {
    const data = this.tensorMap.get(dataId);
    if (data.resource) return;
    const Type = data.dtype === "float32" ? Float32Array : Int32Array,
      given = data.values as HostValues | null;
    const values = !given || given instanceof Type ? given : new Type(given);
    data.values = null!;
    if (!values) {
      data.resource = this.#pool.acquireBuffer(4 * tf.util.sizeFromShape(data.shape), TENSOR_USAGE);
    } else if (values.length > CONSTANT_VALUES) data.resource = this.#upload(values);
    else {
      const constant = this.#constants.acquire("", values, () => this.#upload(values));
      this.#shared.set(dataId, constant);
      Object.assign(data, { resource: constant.handle, external: true }); // the stock backend will not free it
    }
  }

  keeps(format: StoredFormat): boolean {
    return format !== "F32";
  }

  foresee(arrays: readonly (Int32Array | Float32Array)[]): void {
    this.#constants.preload("", arrays, (joined, lengths) => {
      const source = this.#upload(joined);
      let start = 0;
      const parts = lengths.map((length) => {
        const part = this.#pool.acquireBuffer(4 * length, TENSOR_USAGE);
        this.#encoder().copyBufferToBuffer(source, start, part, 0, 4 * length);
        start += 4 * length;
        return part;
      });
      this.#pool.releaseBuffer(source);
      return parts;
    });
  }

  trim(): void {
    this.#constants.trim();
  }

  async store(
    format: StoredFormat,
    shape: number[],
    fill: (bytes: Uint8Array) => Promise<void>,
  ): Promise<Tensor> {
    const count = storedBytes(format, tf.util.sizeFromShape(shape));
    checkSize(shape, count, this.#bufferBytes, "one buffer");
    const words = new Int32Array(Math.ceil(count / 4));
    await fill(new Uint8Array(words.buffer, 0, count));
    const dataId = super.write(null!, shape, "float32");
    this.tensorMap.get(dataId).resource = this.#upload(words);
    this.#formats.set(dataId, format as NarrowFormat);
    declareBytes(dataId, count);
    return tf.engine().makeTensorFromTensorInfo({ dataId, shape, dtype: "float32" }, this);
  }

  /** Every stock shader runs through here. It knows only float32, and binds each tensor whole. */
  override runWebGPUProgram(
    ...[program, inputs, ...rest]: Parameters<WebGPUBackend["runWebGPUProgram"]>
  ): tf.TensorInfo {
    for (const shape of [program.outputShape, ...inputs.map(({ shape }) => shape)]) {
      checkSize(shape, 4 * tf.util.sizeFromShape(shape), this.dispatcher.bindingBytes, "this operation");
    }
    const wide = inputs.map((x) => this.#formats.has(x.dataId) ? this.part(x, 0, x.shape) : x);
    try {
      return super.runWebGPUProgram(program, wide, ...rest);
    } finally {
      wide.forEach((x, i) => x === inputs[i] || this.disposeData(x.dataId));
    }
  }

  /** Frees the buffer at once, where the stock backend waits for the next submit. */
  override disposeData(dataId: object, force = false): boolean {
    this.#recording.commandQueueOwnedIds.delete(dataId);
    const freed = super.disposeData(dataId, force);
    if (freed) this.#shared.get(dataId)?.release();
    if (freed) this.#shared.delete(dataId);
    if (this.#pool.overfull) this.submitQueue();
    return freed;
  }

  override submitQueue(): void {
    this.#encoder();
    this.dispatcher.sendParameters();
    super.submitQueue();
    this.#pool.trim();
  }

  /** The values at the time of the call. They are not cached, since a later kernel may overwrite the buffer. */
  override async read(dataId: object): Promise<Values> {
    const { resource, shape, dtype } = this.tensorMap.get(dataId);
    if (dtype === "complex64") return await super.read(dataId);
    if (!resource) return this.readSync(dataId);
    if (this.#formats.has(dataId)) {
      const wide = this.part({ dataId, shape, dtype }, 0, shape), values = this.read(wide.dataId);
      this.disposeData(wide.dataId);
      return await values;
    }
    const copy = await this.#reader.read(resource as GPUBuffer, 4 * tf.util.sizeFromShape(shape));
    if (dtype === "float32") return new Float32Array(copy);
    return dtype === "bool" ? new Uint8Array(new Int32Array(copy)) : new Int32Array(copy);
  }

  override readSync(dataId: object): Values {
    if (!this.tensorMap.get(dataId).resource) return super.readSync(dataId).slice();
    throw new TunebookError(
      "Cannot read a webgpu tensor synchronously or move it to another backend: use `await tensor.data()`, and load a model after choosing its backend",
    );
  }

  /** A new tensor with arbitrary contents. */
  empty(shape: readonly number[], dtype: tf.DataType = "float32"): tf.TensorInfo {
    const none = shape.includes(0) ? tf.util.getArrayFromDType(dtype, 0) : undefined; // no shader will write it
    return this.makeTensorInfo([...shape], dtype, none);
  }

  zeros(shape: readonly number[]): tf.TensorInfo {
    const out = this.empty(shape), buffer = this.#bufferOf(out);
    this.#encoder().clearBuffer(buffer);
    return out;
  }

  /** Where to write a result shaped like `base`: its own buffer, if that is allowed and no other tensor shares it. */
  target(base: tf.TensorInfo, overwrite?: boolean): tf.TensorInfo {
    if (!overwrite || this.#formats.has(base.dataId) || this.refCount(base.dataId) > 1) {
      return this.empty(base.shape, base.dtype);
    }
    this.#unshare(base);
    this.incRef(base.dataId);
    return { dataId: base.dataId, shape: base.shape, dtype: base.dtype };
  }

  /** A {@link target} that starts with the values of `base`. */
  editable(base: tf.TensorInfo, overwrite?: boolean): tf.TensorInfo {
    if (this.#formats.has(base.dataId)) return this.part(base, 0, base.shape);
    const out = this.target(base, overwrite);
    if (out.dataId !== base.dataId) this.copyInto(out, 0, base);
    return out;
  }

  /** A new tensor of the values of `x` from index `first` on, at four bytes each. */
  part(x: tf.TensorInfo, first: number, shape: readonly number[]): tf.TensorInfo {
    const out = this.empty(shape, x.dtype), items = tf.util.sizeFromShape([...shape]);
    this.run(COPY, { items, outputs: { out }, inputs: { x }, parameters: { first } });
    return out;
  }

  /** Writes `values`, which take four bytes each, into `out` from index `first` on. */
  copyInto(out: tf.TensorInfo, first: number, values: tf.TensorInfo): void {
    const from = this.#bufferOf(values), to = this.#bufferOf(out);
    this.#encoder().copyBufferToBuffer(from, 0, to, 4 * first, 4 * tf.util.sizeFromShape(values.shape));
  }

  /** Queues a shader. */
  run(shader: Shader, { items, outputs, inputs, parameters }: Launch): void {
    if (items === 0) return;
    const lent: tf.TensorInfo[] = [];
    const operands = Object.entries({ ...outputs, ...inputs }).map(([name, tensor]): Operand => {
      if (!tensor) return { name, type: "f32", bytes: 0 };
      if (tensor instanceof Int32Array) {
        lent.push(tensor = this.makeTensorInfo([tensor.length], "int32", tensor));
      }
      const format = this.#formats.get(tensor.dataId),
        type = tensor.dtype === "float32" && !format ? "f32" : "u32";
      const bytes = storedBytes(format ?? "F32", tf.util.sizeFromShape(tensor.shape));
      return { name, type, format, bytes, buffer: this.#bufferOf(tensor) };
    });
    const pass = this.#recording.computePassEncoder ??= this.#encoder().beginComputePass();
    this.dispatcher.record(pass, shader, operands, Object.keys(outputs).length, { items, ...parameters });
    if (this.dispatcher.isFull) this.submitQueue();
    for (const { dataId } of lent) this.disposeData(dataId);
  }

  /** Gives a tensor that was a constant a buffer of its own. */
  #unshare(x: tf.TensorInfo): void {
    const from = this.#bufferOf(x), constant = this.#shared.get(x.dataId);
    if (!constant) return;
    const bytes = 4 * tf.util.sizeFromShape(x.shape),
      resource = this.#pool.acquireBuffer(bytes, TENSOR_USAGE);
    this.#encoder().copyBufferToBuffer(from, 0, resource, 0, bytes);
    Object.assign(this.tensorMap.get(x.dataId), { resource, external: false });
    this.#shared.delete(x.dataId);
    constant.release();
  }

  #upload(values: HostValues): GPUBuffer {
    const zeros = values.every((value) => Object.is(value, 0)); // `tf.zeros` makes its values on the host
    const buffer = this.#pool.acquireBuffer(values.byteLength, TENSOR_USAGE, !zeros);
    if (zeros) this.#encoder().clearBuffer(buffer);
    else this.queue.writeBuffer(buffer, 0, values as BufferSource);
    if (values.byteLength > 2 ** 22) this.submitQueue(); // frees the driver's copy
    return buffer;
  }

  #bufferOf({ dataId }: tf.TensorInfo): GPUBuffer {
    this.uploadToGPU(dataId);
    return this.tensorMap.get(dataId).resource as GPUBuffer;
  }

  /** The encoder, outside any compute pass. */
  #encoder(): GPUCommandEncoder {
    this.ensureCommandEncoderReady();
    this.endComputePassEncoder();
    return this.#recording.commandEncoder!;
  }

  #failed(cause: GPUError): Error {
    this.#pool.distrust();
    this.#constants.clear();
    return deviceFailure(cause);
  }
}
