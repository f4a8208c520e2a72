/** Arrays that touch memory which may not be read or written, so that a kernel which strays ends the process. */
import { addressOfBuffer } from "../../../lib/gpu/cpu/native/system.ts";

const { mmap, mprotect } =
  Deno.dlopen(Deno.build.os === "linux" ? "libc.so.6" : "/usr/lib/libSystem.B.dylib", {
    mmap: { parameters: ["pointer", "usize", "i32", "i32", "i32", "i64"], result: "pointer" },
    mprotect: { parameters: ["pointer", "usize", "i32"], result: "i32" },
  }).symbols;
const [PAGE, SLOT, READ_WRITE, PRIVATE_ANONYMOUS] = [
  2 ** 16,
  2 ** 22,
  3,
  Deno.build.os === "linux" ? 0x22 : 0x1002,
];
const slots: ArrayBuffer[] = [];
let used = 0, atEnd = true;

function nextSlot() {
  if (used === slots.length) {
    const start = Deno.UnsafePointer.offset(
      mmap(null, BigInt(SLOT + 2 * PAGE), 0, PRIVATE_ANONYMOUS, -1, 0n)!,
      PAGE,
    )!;
    mprotect(start, BigInt(SLOT), READ_WRITE);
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
  return array ? Number(addressOfBuffer(array.buffer)) + array.byteOffset : 0;
}
