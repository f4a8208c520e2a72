/** The system's own calls for memory. They are made from here, so that the kernels need link to nothing. */

/** Addresses and sizes are in bytes, and are whole pages. */
export interface SystemMemory {
  /** The machine's physical memory. */
  total(): number;
  /** Tells the system that a range will hold large arrays. */
  prepare?(address: number, bytes: number): void;
  /** Lets the system take back the memory behind addresses, which stay usable. */
  release(address: number, bytes: number): void;
}

function posix(isLinux: boolean): SystemMemory {
  const { madvise, sysconf } = Deno.dlopen(isLinux ? "libc.so.6" : "/usr/lib/libSystem.B.dylib", {
    madvise: { parameters: ["usize", "usize", "i32"], result: "i32" },
    sysconf: { parameters: ["i32"], result: "i64" },
  }).symbols;
  const { GIVE_BACK, PHYSICAL_PAGES, PAGE_SIZE } = isLinux
    ? { GIVE_BACK: 4, PHYSICAL_PAGES: 85, PAGE_SIZE: 30 }
    : { GIVE_BACK: 5, PHYSICAL_PAGES: 200, PAGE_SIZE: 29 };
  const [DONT_FORK, HUGE_PAGES] = [10, 14];
  return {
    total: () => Number(sysconf(PHYSICAL_PAGES) * sysconf(PAGE_SIZE)),
    prepare(address, bytes): void {
      if (isLinux) {
        for (const advice of [DONT_FORK, HUGE_PAGES]) madvise(BigInt(address), BigInt(bytes), advice);
      }
    },
    release: (address, bytes) => void madvise(BigInt(address), BigInt(bytes), GIVE_BACK),
  };
}

function windows(): SystemMemory {
  const { VirtualAlloc, GlobalMemoryStatusEx } = Deno.dlopen("kernel32.dll", {
    VirtualAlloc: { parameters: ["usize", "usize", "u32", "u32"], result: "pointer" },
    GlobalMemoryStatusEx: { parameters: ["buffer"], result: "i32" },
  }).symbols;
  const [RESET, READ_WRITE] = [0x80000, 4];
  return {
    total(): number {
      const status = BigUint64Array.of(64n, 0n, 0n, 0n, 0n, 0n, 0n, 0n); // MEMORYSTATUSEX starts with its own size
      GlobalMemoryStatusEx(status);
      return Number(status[1]);
    },
    release: (address, bytes) => void VirtualAlloc(BigInt(address), BigInt(bytes), RESET, READ_WRITE),
  };
}

/** The address of a buffer's first byte. */
export function addressOfBuffer(buffer: ArrayBufferLike): bigint {
  return Deno.UnsafePointer.value(Deno.UnsafePointer.of(new Uint8Array(buffer as ArrayBuffer, 0, 1)));
}

/** This system's calls. */
export function systemMemory(): SystemMemory {
  return Deno.build.os === "windows" ? windows() : posix(Deno.build.os === "linux");
}

/** The limit of the container that this process runs in, where there is one and it may be read. */
export function containerLimit(): number {
  for (const path of ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]) {
    try {
      if (Deno.permissions.querySync({ name: "read", path }).state !== "granted") continue;
      return Number(Deno.readTextFileSync(path)) || Infinity;
    } catch {
      // The other version of control groups, or another system.
    }
  }
  return Infinity;
}

let signalStack: ArrayBuffer | undefined;

/**
 * Once a thread has used AMX, Linux saves 8 KiB more of its registers for each signal. That fills the stack on which
 * Deno runs the handlers of its profiler and of WebAssembly's traps, so this gives the calling thread a larger one.
 */
export function enlargeSignalStack(): void {
  const { sigaltstack } =
    Deno.dlopen("libc.so.6", { sigaltstack: { parameters: ["buffer", "pointer"], result: "i32" } }).symbols;
  signalStack ??= new ArrayBuffer(2 ** 17);
  sigaltstack(BigUint64Array.of(addressOfBuffer(signalStack), 0n, BigInt(signalStack.byteLength)), null);
}
