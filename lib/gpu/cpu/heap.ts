import { TunebookError } from "../../base/errors.ts";
import { MAX_PAGES, PAGE_BYTES } from "./wasm.ts";

const ALIGNMENT = 64;
/** Blocks up to this size are recycled by size and never merged, which keeps the list of gaps short. */
const SMALL_BYTES = 2048;
const GROWTH_PAGES = 256;
/** The first page holds the kernels' constants, and the last is slack for reads past an array's end. */
export const HEAP_LIMIT: number = (MAX_PAGES - 2) * PAGE_BYTES;

const rounded = (bytes: number): number => Math.ceil(Math.max(bytes, 1) / ALIGNMENT) * ALIGNMENT;

/** The shared memory that holds every tensor, with a first-fit allocator so that freed buffers are reused. */
export class Heap {
  // Shared memory grows without detaching, so views of it stay valid.
  readonly memory: WebAssembly.Memory = new WebAssembly.Memory({
    initial: 1,
    maximum: MAX_PAGES,
    shared: true,
  });
  #buffer = this.memory.buffer;
  /** Free ranges in address order. */
  #gaps = [{ start: PAGE_BYTES, end: PAGE_BYTES + HEAP_LIMIT }];
  #small: number[][] = Array.from({ length: SMALL_BYTES / ALIGNMENT + 1 }, () => []);
  #used = 0;

  get freeBytes(): number {
    return HEAP_LIMIT - this.#used;
  }

  /** An array of `length` values with arbitrary contents. Its `byteOffset` is its address. */
  floats(length: number): Float32Array {
    const address = this.#allocate(rounded(length * 4));
    return new Float32Array(this.#buffer, address, length);
  }

  integers(length: number): Int32Array {
    const address = this.#allocate(rounded(length * 4));
    return new Int32Array(this.#buffer, address, length);
  }

  owns(array: unknown): array is Float32Array | Int32Array {
    return ArrayBuffer.isView(array) && array.buffer instanceof SharedArrayBuffer;
  }

  free({ byteOffset: start, byteLength }: Float32Array | Int32Array): void {
    const size = rounded(byteLength), end = start + size;
    this.#used -= size;
    if (size <= SMALL_BYTES) return void this.#small[size / ALIGNMENT].push(start);
    let index = this.#gaps.findIndex((gap) => gap.start >= end);
    if (index < 0) index = this.#gaps.length;
    const before = this.#gaps[index - 1], after = this.#gaps[index];
    if (before?.end === start && after?.start === end) {
      before.end = after.end;
      this.#gaps.splice(index, 1);
    } else if (before?.end === start) before.end = end;
    else if (after?.start === end) after.start = start;
    else this.#gaps.splice(index, 0, { start, end });
  }

  #allocate(size: number): number {
    const address = (size <= SMALL_BYTES ? this.#small[size / ALIGNMENT].pop() : undefined) ??
      this.#carve(size);
    this.#used += size;
    return address;
  }

  #carve(size: number): number {
    const index = this.#gaps.findIndex(({ start, end }) => end - start >= size);
    if (index < 0) throw outOfMemory("a tensor", size, this.freeBytes);
    const gap = this.#gaps[index], address = gap.start;
    const pages = this.#buffer.byteLength / PAGE_BYTES, needed = Math.ceil((address + size) / PAGE_BYTES) + 1;
    if (needed > pages) {
      this.memory.grow(Math.min(needed + GROWTH_PAGES, MAX_PAGES) - pages);
      this.#buffer = this.memory.buffer;
    }
    gap.start += size;
    if (gap.start === gap.end) this.#gaps.splice(index, 1);
    return address;
  }
}

/** The error for work that does not fit in the heap. */
export function outOfMemory(what: string, bytes: number, freeBytes: number): TunebookError {
  const mebibytes = (count: number): string => `${Math.ceil(count / 2 ** 20).toLocaleString("en")} MiB`;
  return new TunebookError(
    `Cannot fit ${what} (${mebibytes(bytes)}) in the cpu backend, which has ${
      mebibytes(freeBytes)
    } of its 4 GiB ` +
      "free: use a smaller model or batch, a method that keeps less (lora, mezo), or another backend",
  );
}
