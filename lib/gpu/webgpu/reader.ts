/** Brings results to the host. Reads that are asked for together share one wait for the device. */

const SHARED_BYTES = 2 ** 20;

/**
 * Deno 2.9 waits for the device inside `mapAsync`, and then sleeps 10 ms before it resolves (`ext/webgpu/buffer.rs`).
 * A buffer that it has mapped before can be read without that sleep. No other version has been tried.
 */
const MAPS_AT_ONCE = Deno.version.deno.startsWith("2.9.");

/** What the reader needs of the backend's queue. */
export interface Commands {
  encoder(): GPUCommandEncoder;
  submit(): void;
  /** Hears that the commands since the last read failed, and gives the error to throw. */
  failed(cause: GPUError): Error;
}

/** WebGPU throws nothing: a failed command leaves its output as it was, and tells the open scope of its kind. */
const ERROR_KINDS: GPUErrorFilter[] = ["out-of-memory", "validation", "internal"];

interface Staging {
  buffer: GPUBuffer;
  size: number;
  mappedBefore: boolean;
}

/** The reads of one device. */
export class Reader {
  readonly #spare: Staging[] = [];
  #open?: { staging: Staging; used: number; bytes: Promise<ArrayBuffer> };

  constructor(readonly device: GPUDevice, readonly commands: Commands) {
    for (const kind of ERROR_KINDS) device.pushErrorScope(kind);
  }

  /** The first `count` bytes of `source`, as the commands queued so far leave them. */
  async read(source: GPUBuffer, count: number): Promise<ArrayBuffer> {
    if (count === 0) return new ArrayBuffer(0);
    if (!this.#open || this.#open.used + count > this.#open.staging.size) {
      const staging = this.#stagingFor(count);
      // The map is put off by one turn, in which others may join.
      const opened = { staging, used: 0 };
      const bytes = Promise.resolve().then(() => {
        if (this.#open === opened) this.#open = undefined;
        return this.#finish(staging, opened.used);
      });
      this.#open = Object.assign(opened, { bytes });
    }
    const { staging, used: start, bytes } = this.#open;
    this.#open.used += count;
    this.commands.encoder().copyBufferToBuffer(source, 0, staging.buffer, start, count);
    const all = await bytes;
    return count === all.byteLength ? all : all.slice(start, start + count);
  }

  #stagingFor(count: number): Staging {
    if (count <= SHARED_BYTES && this.#spare.length > 0) return this.#spare.pop()!;
    const size = Math.max(count, SHARED_BYTES), usage = GPUBufferUsage.COPY_DST | GPUBufferUsage.MAP_READ;
    return { buffer: this.device.createBuffer({ size, usage }), size, mappedBefore: false };
  }

  async #finish(staging: Staging, count: number): Promise<ArrayBuffer> {
    this.commands.submit();
    const scopes = ERROR_KINDS.map(() => this.device.popErrorScope()).reverse();
    for (const kind of ERROR_KINDS) this.device.pushErrorScope(kind);
    const [bytes, ...errors] = await Promise.all([
      this.#map(staging, count).catch((error: Error) => error),
      ...scopes,
    ]);
    const cause = errors.find((error) => error) ?? bytes;
    if (cause instanceof ArrayBuffer) return cause;
    throw this.commands.failed(cause);
  }

  async #map(staging: Staging, count: number): Promise<ArrayBuffer> {
    const { buffer } = staging;
    const mapped = buffer.mapAsync(GPUMapMode.READ, 0, count);
    const early = MAPS_AT_ONCE && staging.mappedBefore ? rangeIfMapped(buffer, count) : undefined;
    if (early) mapped.catch(() => {});
    else await mapped;
    const bytes = (early ?? buffer.getMappedRange(0, count)).slice(0);
    buffer.unmap();
    if (staging.size > SHARED_BYTES || this.#spare.length >= 4) buffer.destroy();
    else this.#spare.push({ ...staging, mappedBefore: true });
    return bytes;
  }
}

function rangeIfMapped(buffer: GPUBuffer, count: number): ArrayBuffer | undefined {
  try {
    return buffer.getMappedRange(0, count);
  } catch {
    return undefined;
  }
}
