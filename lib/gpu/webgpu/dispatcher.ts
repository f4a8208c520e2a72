/** Records launches of our shaders: their pipelines, bindings and parameters. */
import { BindGroups } from "./bind_groups.ts";
import { type Binding, compile, LANES, type Pipeline, type Settings, type Shader } from "./shader.ts";

const DISPATCHES_PER_SUBMIT = 64;
/** The words set aside for one dispatch's parameters: WebGPU's coarsest alignment. */
const PARAMETER_WORDS = 64;

/** What a shader finds under a name. It has no `buffer` if it is absent. */
export interface Operand extends Pick<Binding, "name" | "type" | "format"> {
  buffer?: GPUBuffer;
  bytes: number;
}

/** The launches of one device. Their parameters go to it together, just before they are submitted. */
export class Dispatcher {
  /** The most that a shader can reach through one binding. A larger tensor is split among several. */
  readonly bindingBytes: number;
  /** The size of those parts. */
  readonly windowBytes: number;
  readonly #mostGroups: number;
  readonly #bindGroups: BindGroups;
  readonly #parameters: GPUBuffer;
  readonly #pipelines = new Map<string, Pipeline>();
  readonly #words = new Uint32Array(DISPATCHES_PER_SUBMIT * PARAMETER_WORDS);
  readonly #floats = new Float32Array(this.#words.buffer);
  #count = 0;

  constructor(readonly device: GPUDevice) {
    this.bindingBytes = device.limits.maxStorageBufferBindingSize;
    this.windowBytes = 2 ** Math.floor(Math.log2(this.bindingBytes));
    this.#mostGroups = device.limits.maxComputeWorkgroupsPerDimension;
    this.#bindGroups = new BindGroups(device);
    const usage = GPUBufferUsage.UNIFORM | GPUBufferUsage.COPY_DST;
    this.#parameters = device.createBuffer({ size: this.#words.byteLength, usage });
  }

  /** No more can be recorded before a submit. */
  get isFull(): boolean {
    return this.#count === DISPATCHES_PER_SUBMIT;
  }

  /** Call it just before a submit. */
  sendParameters(): void {
    if (this.#count === 0) return;
    this.device.queue.writeBuffer(
      this.#parameters,
      0,
      this.#words.subarray(0, this.#count * PARAMETER_WORDS),
    );
    this.#count = 0;
  }

  /** Runs a shader over `values.items` threads or workgroups. The first `outputs` operands are written. */
  record(
    pass: GPUComputePassEncoder,
    shader: Shader,
    operands: Operand[],
    outputs: number,
    values: Settings,
  ): void {
    const buffers: GPUBuffer[] = [], resources: GPUBufferBinding[] = [], names = Object.keys(values);
    let key = shader.name;
    const bindings = operands.map(({ name, type, format, buffer, bytes }): Binding => {
      const windows = buffer ? this.#windowsOf(buffer, bytes) : [];
      if (buffer && !buffers.includes(buffer)) {
        buffers.push(buffer);
        resources.push(...windows);
      }
      const slot = buffers.indexOf(buffer!);
      key += ` ${slot} ${format ?? type} ${windows.length}`;
      return { name, slot, type, windows: windows.length, format };
    });
    if (!this.#pipelines.has(key)) {
      const form = { outputs, parameters: names, words: this.windowBytes / 4 };
      this.#pipelines.set(key, compile(this.device, shader, bindings, form));
    }
    const { pipeline, layout } = this.#pipelines.get(key)!, start = this.#count++ * PARAMETER_WORDS;
    names.forEach((name, i) =>
      (shader.floats?.includes(name) ? this.#floats : this.#words)[start + i] = values[name]
    );
    resources.push({ buffer: this.#parameters, size: 4 * PARAMETER_WORDS });

    const groups = shader.per === "group" ? values.items : Math.ceil(values.items / LANES);
    const rows = Math.ceil(groups / this.#mostGroups);
    pass.setPipeline(pipeline);
    pass.setBindGroup(0, this.#bindGroups.of(layout, resources), [4 * start]);
    pass.dispatchWorkgroups(Math.ceil(groups / rows), rows);
  }

  #windowsOf(buffer: GPUBuffer, bytes: number): GPUBufferBinding[] {
    if (bytes <= this.bindingBytes) return [{ buffer }];
    const step = this.windowBytes, end = 4 * Math.ceil(bytes / 4);
    return Array.from(
      { length: Math.ceil(end / step) },
      (_, w) => ({ buffer, offset: w * step, size: Math.min(step, end - w * step) }),
    );
  }
}
