/** The one range of addresses that holds every tensor: WebAssembly's memory, or as much as the machine has. */
import { addressOfBuffer, containerLimit, systemMemory } from "./native/system.ts";
import { MAX_PAGES, PAGE_BYTES } from "./wasm.ts";

/** Offsets count from its start. */
export interface Arena {
  /** What a kernel adds to an offset to get an address. */
  readonly origin: number;
  /** The offsets that may be given out. */
  readonly start: number;
  readonly end: number;
  /** The most bytes that may be in use at once. */
  readonly limit: number;
  /** Makes the offsets below `end` usable, and returns a buffer that views them; or nothing, if it cannot. */
  reach(end: number): ArrayBufferLike | undefined;
  owns(buffer: ArrayBufferLike): boolean;
  /** Gives the memory of a free range back to the system, where that can be done. */
  release?(start: number, end: number): void;
}

const GROWTH = 2 ** 24;
const roundedUp = (bytes: number, unit: number): number => Math.ceil(bytes / unit) * unit;

/** At most 4 GiB. The first page holds the kernels' constants, and the last is slack for reads past an array's end. */
export function wasmArena(limit = Infinity): Arena & { memory: WebAssembly.Memory } {
  // Shared memory grows without detaching, so views of it stay valid.
  const memory = new WebAssembly.Memory({ initial: 1, maximum: MAX_PAGES, shared: true });
  let { buffer } = memory;
  return {
    memory,
    origin: 0,
    start: PAGE_BYTES,
    end: (MAX_PAGES - 1) * PAGE_BYTES,
    limit: Math.min(limit, (MAX_PAGES - 2) * PAGE_BYTES),
    reach(end): ArrayBufferLike {
      if (end + PAGE_BYTES <= buffer.byteLength) return buffer;
      memory.grow(
        Math.min(roundedUp(end + PAGE_BYTES, GROWTH) / PAGE_BYTES, MAX_PAGES) -
          buffer.byteLength / PAGE_BYTES,
      );
      return buffer = memory.buffer;
    },
    owns: (other) => other instanceof SharedArrayBuffer,
  };
}

/** What Deno, a tokenizer and the data take beside the tensors. */
const RUNTIME_BYTES = 2 ** 29;

/** Never given back, since touching new memory would take longer than a small run does. */
const KEPT_BYTES = 2 ** 30;

/** By default the machine's memory, or its container's, less what the rest of the process needs. */
export function nativeArena(limit?: number): Arena {
  const system = systemMemory(), total = Math.min(system.total(), containerLimit());
  limit ??= Math.max(total - RUNTIME_BYTES, total / 2);
  // Twice the limit, since free ranges may be too short to use. V8 sets the addresses aside, and a buffer that is
  // shared does not count as its own memory; one that did would keep the garbage collector running.
  const size = roundedUp(2 * limit, GROWTH), buffer = new SharedArrayBuffer(GROWTH, { maxByteLength: size });
  const origin = Number(addressOfBuffer(buffer));
  let usable = GROWTH;
  system.prepare?.(origin, size);
  return {
    origin,
    start: 0,
    end: size,
    limit,
    reach(end): SharedArrayBuffer | undefined {
      if (end <= usable) return buffer;
      try {
        buffer.grow(roundedUp(end, GROWTH));
      } catch {
        return undefined;
      }
      usable = buffer.byteLength;
      return buffer;
    },
    owns: (other) => other === buffer,
    release(start, end): void {
      const first = roundedUp(Math.max(start, KEPT_BYTES), GROWTH),
        last = Math.min(usable, end - end % GROWTH);
      if (first < last) system.release(origin + first, last - first);
    },
  };
}
