import {
  assert,
  assertAlmostEquals,
  assertEquals,
  assertGreater,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { checkRoom, useBackend } from "../../lib/gpu/backend.ts";
import { nativeArena, wasmArena } from "../../lib/gpu/cpu/arena.ts";
import type { SimdBackend } from "../../lib/gpu/cpu/backend.ts";
import { findBlas } from "../../lib/gpu/cpu/blas.ts";
import { Heap } from "../../lib/gpu/cpu/heap.ts";
import { KERNELS_URL } from "../../lib/gpu/cpu/wasm.ts";
import { mebibytes } from "../../lib/gpu/device.ts";
import { valuesOf } from "../../lib/gpu/memory.ts";
import { noise, stream } from "../../lib/gpu/noise.ts";
import { linear } from "../../lib/gpu/ops/linear.ts";
import { tf } from "../../lib/gpu/tf.ts";
import { compileKernels } from "../../tools/build_wasm.ts";
import { skipWhen } from "../support/needs.ts";
import { runScript } from "./support/run.ts";
import fc from "fast-check";

const BLAS = findBlas()?.path;

async function work(threads: number, kernels: string, blas: boolean) {
  const env = {
    TUNEBOOK_THREADS: `${threads}`,
    TUNEBOOK_KERNELS: kernels,
    TUNEBOOK_BLAS: blas ? BLAS! : "off",
  };
  const { success, output, errors } = await runScript("threaded_work.ts", [], env);
  assert(success, `The work failed, or the process did not exit: ${errors}`);
  assertEquals(errors, "");
  const result = JSON.parse(output);
  assertStringIncludes(result.description, kernels ? "WebAssembly" : "Native");
  assertStringIncludes(result.description, blas ? "with BLAS" : "without BLAS");
  assertEquals([result.workers, result.finite], [threads - 1, true]);
  return result as { digest: string; product: number[] };
}

for (const [kernels, blas] of [["", false], ["", true], ["wasm", false], ["wasm", true]] as const) {
  Deno.test(
    `one thread and three agree on ${kernels || "native"} kernels ${
      blas ? "with" : "without"
    } BLAS, and the process exits`,
    {
      ignore: blas && skipWhen(!BLAS && "no BLAS was found (Debian: apt install libopenblas0-pthread)"),
    },
    async () => {
      const [one, three] = await Promise.all([work(1, kernels, blas), work(3, kernels, blas)]);
      assertEquals(three.digest, one.digest);
      // A product is cut by the number of threads, and a BLAS may round each cut differently.
      one.product.forEach((value, row) => assertAlmostEquals(three.product[row], value, 1e-4));
    },
  );
}

Deno.test("a bad setting of the cpu backend is refused with the fix", async () => {
  const cases = [
    ["TUNEBOOK_THREADS", "many", "give a whole number"],
    ["TUNEBOOK_BLAS", "no-such-library", 'or to "off"'],
    ["TUNEBOOK_MEMORY", "8", "such as 8GB"],
    ["TUNEBOOK_KERNELS", "avx-2", 'did you mean "avx2"'],
    ["TUNEBOOK_KERNELS", Deno.build.arch === "x86_64" ? "neon" : "avx2", "this processor has no"],
  ];
  for (const [name, value, fix] of cases) {
    const { error } = JSON.parse((await runScript("start_backend.ts", ["cpu"], { [name]: value })).output);
    for (const part of ["TunebookError", value, fix]) assertStringIncludes(error, part);
  }
});

Deno.test("an unknown backend is refused with the nearest name", async () => {
  await assertRejects(() => useBackend("webgl"), TunebookError, 'did you mean "webgpu"');
});

Deno.test("the heap's blocks are aligned, never overlap, and are all given back", () => {
  const length = fc.oneof(fc.nat(600), fc.nat(40_000)), arena = wasmArena(), heap = new Heap(arena);
  const actions = fc.array(fc.oneof(fc.record({ length }), fc.record({ free: fc.nat() })), {
    maxLength: 120,
    size: "max",
  });
  fc.assert(
    fc.property(actions, (actions) => {
      const live: Int32Array[] = [];
      for (const action of actions) {
        if ("free" in action) {
          for (const block of live.splice(action.free % (live.length + 1), 1)) heap.free(block);
          continue;
        }
        const block = heap.integers(action.length), { byteOffset: start, byteLength } = block;
        assertEquals([start % 64, block.length], [0, action.length]);
        assert(
          start > 0 && start + byteLength + 64 <= arena.memory.buffer.byteLength,
          "a block is out of bounds",
        );
        assert(
          live.every((other) =>
            other.byteOffset !== start &&
            (other.byteOffset >= start + byteLength || other.byteOffset + other.byteLength <= start)
          ),
          "two blocks overlap",
        );
        live.push(block);
      }
      for (const block of live) heap.free(block);
      assertEquals(heap.freeBytes, arena.limit);
    }),
    { seed: 1, numRuns: 100 },
  );
});

Deno.test("large blocks freed in any order merge into one gap", () => {
  const heap = new Heap(nativeArena(2 ** 26)),
    blocks = fc.array(fc.tuple(fc.integer({ min: 513, max: 9000 }), fc.nat()), {
      minLength: 1,
      maxLength: 30,
    });
  fc.assert(
    fc.property(blocks, (blocks) => {
      const made = blocks.map(([length, turn]) => ({ block: heap.floats(length), turn })),
        start = made[0].block.byteOffset;
      for (const { block } of made.toSorted((a, b) => a.turn - b.turn)) heap.free(block);
      const whole = heap.floats(2 ** 20);
      assertEquals(whole.byteOffset, start);
      heap.free(whole);
    }),
    { seed: 1, numRuns: 100 },
  );
});

Deno.test("work beyond the memory limit is refused before it starts, and the backend still works", async () => {
  const { freeBytes } = await useBackend("cpu"), tooMuch = 2 ** Math.ceil(Math.log2(freeBytes!()) + 0.1);
  checkRoom("a small model", 2 ** 20);
  const { message } = assertThrows(
    () => checkRoom("a large model", tooMuch),
    TunebookError,
    `a large model (${mebibytes(tooMuch)})`,
  );
  assertStringIncludes(message, "use a smaller model");
  assertThrows(
    () => noise(stream(0, ""), [2 ** 15, tooMuch / 2 ** 17]),
    TunebookError,
    `(${mebibytes(tooMuch)})`,
  );
  assertEquals([...await valuesOf(() => tf.add([1], [2]))], [3]);
});

Deno.test("the native kernels reach memory beyond 4 GiB", async () => {
  await useBackend("cpu");
  const { heap } = tf.backend() as SimdBackend, untouched = heap.bytes(2 ** 32), size = 2 ** 12;
  const held: Uint8Array[] = [untouched];
  try {
    while (held.at(-1)!.byteOffset < 2 ** 32) held.push(heap.bytes(2 ** 24)); // fills the lower gaps
    const values = await valuesOf(() => {
      const x = tf.fill([size, size / 4], 0.5);
      assertGreater((tf.backend() as SimdBackend).floats(x).byteOffset + x.size * 4, 2 ** 32);
      return linear(tf.ones([3, size / 4]), x);
    });
    assertEquals(new Set(values), new Set([size / 8]));
  } finally {
    for (const block of held) heap.free(block);
  }
});

Deno.test("the committed kernels.wasm is what the source builds", async () => {
  const [built, committed] = await Promise.all([compileKernels(), Deno.readFile(KERNELS_URL)]);
  const same = built.length === committed.length && built.every((byte, i) => byte === committed[i]);
  assert(same, "kernels.wasm is stale: run `deno task kernels`");
});
