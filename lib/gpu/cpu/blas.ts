/** The system's BLAS through FFI. Worker threads load this file too. */
import type { Job } from "./native/library.ts";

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

const ROW_MAJOR = 101, PLAIN = 111, TRANSPOSED = 112;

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

/** The most values of a stored or perturbed operand that are widened at a time, into a thread's scratch memory. */
const WIDENED = 2 ** 19;

/**
 * The kernel `products`, by the BLAS. `origin` turns the kernels' addresses into the process's, and `own` lays down
 * the bias and widens a B that is not plain float32, some whole rows of its tensor at a time.
 */
export function blasProducts(
  { sgemm }: Blas,
  origin: number,
  own: Record<"products" | "widenRows", Job>,
): Job {
  const at = (address: number): bigint => BigInt(origin + address), inner = new Float64Array(32);
  return (from, to, scratch, parameters) => {
    const [m, n, k, rows, columns, a, aBatch, aRow, aDepth, b, format, key0, key1, signsOnly, noise] =
      parameters;
    const [bBatch, bDepth, bColumn, c, cBatch, cRow, scale, keep] = parameters.subarray(15);
    const across = Math.ceil(n / columns), blocks = Math.ceil(m / rows) * across, byRows = bColumn === 1;
    const isPlain = format === 0 && noise === 0, runWidth = bDepth * bColumn;
    const atOnce = isPlain ? Infinity : Math.floor(WIDENED / runWidth);
    if (atOnce === 0) return own.products(from, to, scratch, parameters);
    for (let item = from; item < to; item++) {
      const batch = Math.floor(item / blocks),
        i = Math.floor(item % blocks / across) * rows,
        j = item % across * columns;
      const height = Math.min(rows, m - i), width = Math.min(columns, n - j);
      if (!keep) { // a product of depth 0 only lays down the bias
        inner.set(parameters.subarray(0, inner.length));
        inner[2] = 0;
        own.products(item, item + 1, scratch, inner);
      }
      for (let done = 0, runs = byRows ? k : width; done < runs; done += atOnce) {
        const count = Math.min(atOnce, runs - done), [depth, column] = byRows ? [done, j] : [0, j + done];
        let right = b + 4 * (batch * bBatch + depth * bDepth + column * bColumn);
        if (!isPlain) {
          inner.set([b, format, key0, key1, signsOnly, noise, 0, byRows ? depth : column, runWidth, scratch]);
          own.widenRows(0, count, 0, inner);
          right = scratch + (byRows ? 4 * j : 0);
        }
        // deno-fmt-ignore
        sgemm(
          ROW_MAJOR, aDepth === 1 ? PLAIN : TRANSPOSED, byRows ? PLAIN : TRANSPOSED,
          height, byRows ? width : count, byRows ? count : k, scale,
          at(a + 4 * (batch * aBatch + i * aRow + depth * aDepth)), aRow * aDepth, at(right), runWidth,
          1, at(c + 4 * (batch * cBatch + i * cRow + column)), cRow,
        );
      }
    }
  };
}
