/** Arrays that touch memory which may not be read or written, so that a kernel which strays ends the process. */
import { systemMemory } from "../../../lib/gpu/cpu/native/system.ts";

const system = systemMemory(), PAGE = 2 ** 16, SLOT = 2 ** 23;
const slots: ArrayBuffer[] = [];
let used = 0, atEnd = true;

function nextSlot() {
  if (used === slots.length) {
    const start = Deno.UnsafePointer.offset(system.reserve(SLOT + 2 * PAGE)!, PAGE)!;
    system.commit(Number(Deno.UnsafePointer.value(start)), SLOT);
    slots.push(Deno.UnsafePointerView.getArrayBuffer(start, SLOT));
  }
  return slots[used++];
}

/** Frees all arrays. The next ones end at a guard, or else start at one. */
export function startOver(guardEnds: boolean) {
  [used, atEnd] = [0, guardEnds];
}

/** A guarded copy. */
export function guarded<T extends Float32Array | Int32Array | Uint8Array>(values: T): T {
  const Kind = values.constructor as new (buffer: ArrayBuffer, offset: number, length: number) => T;
  const copy = new Kind(nextSlot(), atEnd ? SLOT - values.byteLength : 0, values.length);
  copy.set(values);
  return copy;
}

export function addressOf(array?: ArrayBufferView): number {
  if (!array) return 0;
  return Number(Deno.UnsafePointer.value(Deno.UnsafePointer.of(array.buffer as ArrayBuffer))) +
    array.byteOffset;
}
