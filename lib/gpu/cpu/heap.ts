import { outOfMemory } from "../device.ts";
import type { Arena } from "./arena.ts";

const ALIGNMENT = 64;
/** Blocks up to this size are recycled by size and never merged, which keeps the list of gaps short. */
const SMALL_BYTES = 2048;

const rounded = (bytes: number): number => Math.ceil(Math.max(bytes, 1) / ALIGNMENT) * ALIGNMENT;

/** Hands out the memory of an arena, first fit, so that freed buffers are reused. New arrays hold anything. */
export class Heap {
  #buffer!: ArrayBufferLike;
  /** Free ranges in address order. */
  readonly #gaps: { start: number; end: number }[];
  readonly #small: number[][] = Array.from({ length: SMALL_BYTES / ALIGNMENT + 1 }, () => []);
  #used = 0;

  constructor(readonly arena: Arena) {
    this.#gaps = [{ start: arena.start, end: arena.end }];
  }

  get freeBytes(): number {
    return this.arena.limit - this.#used;
  }

  floats(length: number): Float32Array {
    const offset = this.#allocate(rounded(length * 4));
    return new Float32Array(this.#buffer, offset, length);
  }

  integers(length: number): Int32Array {
    const offset = this.#allocate(rounded(length * 4));
    return new Int32Array(this.#buffer, offset, length);
  }

  bytes(length: number): Uint8Array {
    const offset = this.#allocate(rounded(length));
    return new Uint8Array(this.#buffer, offset, length);
  }

  /** Where a kernel finds one of its arrays. */
  addressOf({ byteOffset }: ArrayBufferView): number {
    return this.arena.origin + byteOffset;
  }

  owns(array: unknown): array is Float32Array | Int32Array {
    return ArrayBuffer.isView(array) && this.arena.owns(array.buffer);
  }

  free({ byteOffset: start, byteLength }: ArrayBufferView): void {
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

  /** Gives the free ranges back to the system. Touching them again is slow, so it is not done between steps. */
  trim(): void {
    for (const { start, end } of this.#gaps) this.arena.release?.(start, end);
  }

  #allocate(size: number): number {
    const offset = (size <= SMALL_BYTES ? this.#small[size / ALIGNMENT].pop() : undefined) ??
      this.#carve(size);
    this.#used += size;
    return offset;
  }

  #carve(size: number): number {
    const index = this.#gaps.findIndex(({ start, end }) => end - start >= size), gap = this.#gaps[index];
    const buffer = gap && size <= this.freeBytes && this.arena.reach(gap.start + size);
    if (!buffer) throw outOfMemory("a tensor", size, this.freeBytes);
    this.#buffer = buffer;
    gap.start += size;
    if (gap.start === gap.end) this.#gaps.splice(index, 1);
    return gap.start - size;
  }
}
