/** Spare buffers may always hold this much, or else half of what is in use. */
const SPARE_BYTES = 2 ** 25;
const SMALLEST_BYTES = 256;

/** The next size class: 16 to a doubling, so that at most 6% is wasted. */
function sizeClass(bytes: number): number {
  const step = Math.max(SMALLEST_BYTES, 2 ** (Math.floor(Math.log2(bytes)) - 4));
  return Math.max(1, Math.ceil(bytes / step)) * step;
}

/**
 * Recycles device buffers, in place of the stock pool and under its method names. That one keeps every size it
 * has seen for ever, and packed batches have a new size each step.
 */
export class BufferPool {
  numBytesUsed = 0;
  numBytesAllocated = 0;
  readonly #device: GPUDevice;
  readonly #bindingBytes: number;
  /** Longest idle first. Sizes and usages are copied here, as reading them from a buffer is a native call. */
  #spare: { buffer: GPUBuffer; size: number; usage: number; pending: boolean }[] = [];
  #trusted = new WeakSet<GPUBuffer>();

  constructor(device: GPUDevice) {
    this.#device = device;
    this.#bindingBytes = device.limits.maxStorageBufferBindingSize;
  }

  /**
   * Commands run in order, so one may take a buffer that an earlier, unsubmitted one still uses. A write from
   * the host overtakes them, and may not.
   */
  acquireBuffer(
    bytes: number,
    usage: number,
    hostWrites = (usage & GPUBufferUsage.STORAGE) === 0,
  ): GPUBuffer {
    const size = Math.max(bytes, Math.min(sizeClass(bytes), this.#bindingBytes));
    const most = Math.max(size, Math.min(1.25 * size, this.#bindingBytes));
    const index = this.#spare.findLastIndex((spare) =>
      spare.size >= size && spare.size <= most && spare.usage === usage &&
      !(hostWrites && spare.pending)
    );
    if (index >= 0) {
      const [spare] = this.#spare.splice(index, 1);
      this.numBytesUsed += spare.size;
      return spare.buffer;
    }
    const buffer = this.#device.createBuffer({ size, usage });
    this.#trusted.add(buffer);
    this.numBytesUsed += size;
    this.numBytesAllocated += size;
    return buffer;
  }

  releaseBuffer(buffer: GPUBuffer): void {
    const { size, usage } = buffer;
    this.numBytesUsed -= size;
    this.#spare.push({ buffer, size, usage: this.#trusted.has(buffer) ? usage : 0, pending: true });
  }

  /** Whether {@link trim} would give memory back. */
  get overfull(): boolean {
    return this.numBytesAllocated - this.numBytesUsed > Math.max(SPARE_BYTES, this.numBytesUsed / 2);
  }

  /** Destroys what has been idle longest. Call it only when no command is waiting to be submitted. */
  trim(): void {
    for (const spare of this.#spare) spare.pending = false;
    while (this.overfull || this.#spare.length > 1024) {
      const { buffer, size } = this.#spare.shift()!;
      buffer.destroy();
      this.numBytesAllocated -= size;
    }
  }

  /** Never hands out an existing buffer again: after a failed allocation any of them may be invalid. */
  distrust(): void {
    this.#trusted = new WeakSet();
    for (const spare of this.#spare) spare.usage = 0;
  }

  dispose(): void {
    this.#device.destroy();
  }
}
