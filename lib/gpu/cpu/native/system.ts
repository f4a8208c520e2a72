/** The system's own calls for memory. They are made from here, so that the kernels need link to nothing. */

/** Addresses and sizes are in bytes, and are multiples of 64 KiB. */
export interface SystemMemory {
  /** The machine's physical memory. */
  total(): number;
  /** Sets addresses aside, with no memory behind them yet. Null if it cannot. */
  reserve(bytes: number): Deno.PointerValue;
  /** Makes reserved addresses usable, and says whether it could. */
  commit(address: number, bytes: number): boolean;
  /** Lets the system take back the memory behind addresses, which stay usable. */
  release(address: number, bytes: number): void;
}

function posix(isLinux: boolean): SystemMemory {
  const { mmap, mprotect, madvise, sysconf } =
    Deno.dlopen(isLinux ? "libc.so.6" : "/usr/lib/libSystem.B.dylib", {
      mmap: { parameters: ["pointer", "usize", "i32", "i32", "i32", "i64"], result: "isize" },
      mprotect: { parameters: ["usize", "usize", "i32"], result: "i32" },
      madvise: { parameters: ["usize", "usize", "i32"], result: "i32" },
      sysconf: { parameters: ["i32"], result: "i64" },
    }).symbols;
  const { PRIVATE_ANONYMOUS, GIVE_BACK, PHYSICAL_PAGES, PAGE_SIZE } = isLinux
    ? { PRIVATE_ANONYMOUS: 0x22, GIVE_BACK: 4, PHYSICAL_PAGES: 85, PAGE_SIZE: 30 }
    : { PRIVATE_ANONYMOUS: 0x1002, GIVE_BACK: 5, PHYSICAL_PAGES: 200, PAGE_SIZE: 29 };
  const [READ_WRITE, DONT_FORK, HUGE_PAGES] = [3, 10, 14];
  return {
    total: () => Number(sysconf(PHYSICAL_PAGES) * sysconf(PAGE_SIZE)),
    reserve(bytes): Deno.PointerValue {
      const start = mmap(null, BigInt(bytes), 0, PRIVATE_ANONYMOUS, -1, 0n);
      if (start === -1n) return null;
      if (isLinux) { for (const advice of [DONT_FORK, HUGE_PAGES]) madvise(start, BigInt(bytes), advice); }
      return Deno.UnsafePointer.create(start);
    },
    commit: (address, bytes) => mprotect(BigInt(address), BigInt(bytes), READ_WRITE) === 0,
    release: (address, bytes) => void madvise(BigInt(address), BigInt(bytes), GIVE_BACK),
  };
}

function windows(): SystemMemory {
  const { VirtualAlloc, GlobalMemoryStatusEx } = Deno.dlopen("kernel32.dll", {
    VirtualAlloc: { parameters: ["usize", "usize", "u32", "u32"], result: "pointer" },
    GlobalMemoryStatusEx: { parameters: ["buffer"], result: "i32" },
  }).symbols;
  const [COMMIT, RESERVE, RESET, READ_WRITE] = [0x1000, 0x2000, 0x80000, 4];
  const allocate = (address: number, bytes: number, kind: number): Deno.PointerValue =>
    VirtualAlloc(BigInt(address), BigInt(bytes), kind, READ_WRITE);
  return {
    total(): number {
      const status = BigUint64Array.of(64n, 0n, 0n, 0n, 0n, 0n, 0n, 0n); // MEMORYSTATUSEX starts with its own size
      GlobalMemoryStatusEx(status);
      return Number(status[1]);
    },
    reserve: (bytes) => allocate(0, bytes, RESERVE),
    commit: (address, bytes) => allocate(address, bytes, COMMIT) !== null,
    release: (address, bytes) => void allocate(address, bytes, RESET),
  };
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

/**
 * Once a thread has used AMX, Linux saves 8 KiB more of its registers for each signal. That fills the stack on which
 * Deno runs the handlers of its profiler and of WebAssembly's traps, so this gives the calling thread a larger one.
 */
export function enlargeSignalStack(): void {
  const { sigaltstack } =
    Deno.dlopen("libc.so.6", { sigaltstack: { parameters: ["buffer", "pointer"], result: "i32" } }).symbols;
  const system = systemMemory(), size = 2 ** 17, start = Deno.UnsafePointer.value(system.reserve(size));
  if (system.commit(Number(start), size)) sigaltstack(BigUint64Array.of(start, 0n, BigInt(size)), null);
}
