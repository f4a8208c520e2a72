/** The system's BLAS through FFI. Worker threads load this file too. */

const LIBRARIES: Partial<Record<typeof Deno.build.os, string[]>> = {
  linux: ["libopenblas.so.0", "libopenblas.so"],
  darwin: ["/System/Library/Frameworks/Accelerate.framework/Accelerate"],
  windows: ["libopenblas.dll", "openblas.dll"],
};

// Addresses go as integers, which V8 passes on its fast path with no object made per call.
const SYMBOLS = {
  cblas_sgemm: {
    // deno-fmt-ignore
    parameters: ["i32", "i32", "i32", "i32", "i32", "i32", "f32", "usize", "i32", "usize", "i32", "f32", "usize", "i32"],
    result: "void",
  },
  openblas_set_num_threads: { parameters: ["i32"], result: "void", optional: true },
} as const;

export const ROW_MAJOR = 101, PLAIN = 111, TRANSPOSED = 112;

/** An open library. */
export interface Blas {
  path: string;
  sgemm: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"]["cblas_sgemm"];
}

/** Opens one library. Our threads each call it on their own part, so its own threads are switched off. */
export function openBlas(path: string): Blas {
  const { symbols } = Deno.dlopen(path, SYMBOLS);
  symbols.openblas_set_num_threads?.(1);
  return { path, sgemm: symbols.cblas_sgemm };
}

/** The first usual library that opens, if FFI is permitted. Never asks for the permission. */
export function findBlas(): Blas | undefined {
  if (Deno.permissions.querySync({ name: "ffi" }).state !== "granted") return undefined;
  for (const path of LIBRARIES[Deno.build.os] ?? []) {
    try {
      return openBlas(path);
    } catch {
      // Not installed under this name.
    }
  }
  return undefined;
}
