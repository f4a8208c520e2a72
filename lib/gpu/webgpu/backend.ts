import { WebGPUBackend } from "@tensorflow/tfjs-backend-webgpu";
import { TunebookError } from "../../base/errors.ts";
import { tf } from "../tf.ts";
import { BufferPool } from "./buffers.ts";
import { type Binding, compile, LANES, type Pipeline, type Settings, type Shader } from "./shader.ts";

/** The name in TensorFlow.js's registry, where "webgpu" is the stock backend's. */
export const WGSL = "wgsl";

const TENSOR_USAGE = GPUBufferUsage.STORAGE | GPUBufferUsage.COPY_SRC | GPUBufferUsage.COPY_DST;
const DISPATCHES_PER_SUBMIT = 32;
/** The words set aside for one dispatch's parameters: WebGPU's coarsest alignment. */
const PARAMETER_WORDS = 64;
/** Fewer values than this stay on the host until a kernel reads them. */
const SMALL = 1024;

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
export class WgslBackend extends WebGPUBackend {
  readonly #pool = new BufferPool(this.device);
  readonly #recording = this as unknown as Recording;
  readonly #pipelines = new Map<string, Pipeline>();
  readonly #words = new Uint32Array(DISPATCHES_PER_SUBMIT * PARAMETER_WORDS);
  readonly #floats = new Float32Array(this.#words.buffer);
  readonly #parameters = this.device.createBuffer({
    size: this.#words.byteLength,
    usage: GPUBufferUsage.UNIFORM | GPUBufferUsage.COPY_DST,
  });
  #dispatches = 0;
  #failure?: string;

  constructor(device: GPUDevice, info: GPUAdapterInfo) {
    super(device, info);
    Object.assign(this, { bufferManager: this.#pool });
    // WebGPU throws nothing: a failed command leaves its output as it was.
    device.addEventListener("uncapturederror", (event) => {
      this.#failure ??= (event as GPUUncapturedErrorEvent).error.message;
    });
  }

  /** Never: rounding would depend on whether a tensor had reached the device yet. */
  override shouldExecuteOnCPU(): boolean {
    return false;
  }

  override write(values: Values, shape: number[], dtype: tf.DataType): object {
    if (dtype === "string" || dtype === "complex64") return super.write(values, shape, dtype);
    const bytes = 4 * tf.util.sizeFromShape(shape), limit = this.device.limits.maxStorageBufferBindingSize;
    if (bytes > limit) {
      const [wanted, allowed] = [bytes, limit].map((count) =>
        Math.ceil(count / 2 ** 20).toLocaleString("en")
      );
      throw new TunebookError(
        `Cannot fit a tensor of [${shape}] (${wanted} MiB) in the webgpu backend, whose adapter allows ${allowed} MiB in one buffer: use a smaller model or batch, or another backend`,
      );
    }
    // Either way the caller's array is not kept, so changing it later changes nothing.
    const large = values?.length >= SMALL,
      dataId = super.write(large ? values : values?.slice(), shape, dtype);
    if (large) this.uploadToGPU(dataId);
    return dataId;
  }

  override uploadToGPU(dataId: object): void {
    const data = this.tensorMap.get(dataId),
      values = data.values as Float32Array | Int32Array | Uint8Array | null;
    if (data.resource) return;
    const bytes = 4 * tf.util.sizeFromShape(data.shape);
    // `tf.zeros` makes its values on the host.
    const zeros = values && values.length >= SMALL && values.every((value) => Object.is(value, 0));
    const buffer = this.#pool.acquireBuffer(bytes, TENSOR_USAGE, Boolean(values && !zeros));
    Object.assign(data, { resource: buffer, values: null });
    if (zeros) this.#encoder().clearBuffer(buffer);
    else if (values?.length) {
      const Type = data.dtype === "float32" ? Float32Array : Int32Array;
      this.queue.writeBuffer(buffer, 0, (values instanceof Type ? values : new Type(values)) as BufferSource);
      if (bytes > 2 ** 22) this.submitQueue(); // frees the driver's copy
    }
  }

  /** Frees the buffer at once, where the stock backend waits for the next submit. */
  override disposeData(dataId: object, force = false): boolean {
    this.#recording.commandQueueOwnedIds.delete(dataId);
    const freed = super.disposeData(dataId, force);
    if (this.#pool.overfull) this.submitQueue();
    return freed;
  }

  override submitQueue(): void {
    this.#encoder();
    if (this.#dispatches > 0) {
      this.queue.writeBuffer(
        this.#parameters,
        0,
        this.#words.subarray(0, this.#dispatches * PARAMETER_WORDS),
      );
    }
    this.#dispatches = 0;
    super.submitQueue();
    this.#pool.trim();
  }

  /** The values at the time of the call. They are not cached, since a later kernel may overwrite the buffer. */
  override async read(dataId: object): Promise<Values> {
    const { resource, shape, dtype } = this.tensorMap.get(dataId);
    if (dtype === "complex64") return await super.read(dataId);
    if (!resource) return this.readSync(dataId);
    const bytes = 4 * tf.util.sizeFromShape(shape);
    const staging = this.#pool.acquireBuffer(bytes, GPUBufferUsage.COPY_DST | GPUBufferUsage.MAP_READ);
    this.#encoder().copyBufferToBuffer(resource as GPUBuffer, 0, staging, 0, bytes);
    this.submitQueue();
    let copy = new ArrayBuffer(0);
    try {
      await staging.mapAsync(GPUMapMode.READ);
      copy = staging.getMappedRange().slice(0, bytes);
      staging.unmap();
    } catch (error) {
      this.#failure ??= (error as Error).message;
    }
    this.#pool.releaseBuffer(staging);
    this.#reportFailure();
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
    return this.makeTensorInfo([...shape], dtype);
  }

  zeros(shape: readonly number[]): tf.TensorInfo {
    const out = this.empty(shape), buffer = this.#bufferOf(out);
    this.#encoder().clearBuffer(buffer);
    return out;
  }

  /** Where to write a result shaped like `base`: its own buffer, if that is allowed and no other tensor shares it. */
  target(base: tf.TensorInfo, overwrite?: boolean): tf.TensorInfo {
    if (!overwrite || this.refCount(base.dataId) > 1) return this.empty(base.shape);
    this.incRef(base.dataId);
    return { dataId: base.dataId, shape: base.shape, dtype: "float32" };
  }

  /** A {@link target} that starts with the values of `base`. */
  editable(base: tf.TensorInfo, overwrite?: boolean): tf.TensorInfo {
    const out = this.target(base, overwrite),
      [from, to] = [base, out].map((tensor) => this.#bufferOf(tensor));
    if (from !== to) {
      this.#encoder().copyBufferToBuffer(from, 0, to, 0, 4 * tf.util.sizeFromShape(base.shape));
    }
    return out;
  }

  /** Queues a shader. */
  run(shader: Shader, { items, outputs, inputs, parameters }: Launch): void {
    if (items === 0) return;
    const buffers: GPUBuffer[] = [], lent: tf.TensorInfo[] = [], values: Settings = { items, ...parameters };
    const bindings = Object.entries({ ...outputs, ...inputs }).map(([name, tensor]): Binding => {
      if (!tensor) return { name, slot: -1, type: "f32" };
      if (tensor instanceof Int32Array) {
        lent.push(tensor = this.makeTensorInfo([tensor.length], "int32", tensor));
      }
      const buffer = this.#bufferOf(tensor);
      if (!buffers.includes(buffer)) buffers.push(buffer);
      return { name, slot: buffers.indexOf(buffer), type: tensor.dtype === "float32" ? "f32" : "u32" };
    });
    const names = Object.keys(values), key = `${shader.name} ${bindings.map(({ slot }) => slot)}`;
    if (!this.#pipelines.has(key)) {
      this.#pipelines.set(key, compile(this.device, shader, bindings, Object.keys(outputs).length, names));
    }
    const { pipeline, layout } = this.#pipelines.get(key)!, start = this.#dispatches++ * PARAMETER_WORDS;
    names.forEach((name, i) =>
      (shader.floats?.includes(name) ? this.#floats : this.#words)[start + i] = values[name]
    );
    const resources = [...buffers.map((buffer) => ({ buffer })), {
      buffer: this.#parameters,
      offset: 4 * start,
      size: 4 * PARAMETER_WORDS,
    }];
    const entries = resources.map((resource, binding) => ({ binding, resource }));

    const groups = shader.per === "group" ? items : Math.ceil(items / LANES);
    const rows = Math.ceil(groups / this.device.limits.maxComputeWorkgroupsPerDimension);
    const pass = this.#recording.computePassEncoder ??= this.#encoder().beginComputePass();
    pass.setPipeline(pipeline);
    pass.setBindGroup(0, this.device.createBindGroup({ layout, entries }));
    pass.dispatchWorkgroups(Math.ceil(groups / rows), rows);
    if (this.#dispatches === DISPATCHES_PER_SUBMIT) this.submitQueue();
    for (const { dataId } of lent) this.disposeData(dataId);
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

  #reportFailure(): void {
    const cause = this.#failure;
    if (cause === undefined) return;
    this.#failure = undefined;
    this.#pool.distrust();
    throw new TunebookError(
      `The webgpu backend failed and its recent results are void (${
        cause.replace(/\s+/g, " ").trim().slice(0, 200)
      }): ` +
        "if its memory ran out use a smaller model or batch, or else another backend",
      { cause },
    );
  }
}
