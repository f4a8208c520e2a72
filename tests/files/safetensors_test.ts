import { assert, assertEquals, assertRejects } from "@std/assert";
import { join } from "node:path";
import { TunebookError } from "../../lib/base/errors.ts";
import { countOf } from "../../lib/models/files/number_formats.ts";
import { openSafetensors, writeSafetensors } from "../../lib/models/files/safetensors.ts";
import { skipWhen } from "../support/needs.ts";
import { python, pythonMissing, rawSafetensors, scratch, vectorFile } from "./fixtures.ts";
import fc from "fast-check";

Deno.test("Any tensors and metadata come back bit for bit", async () => {
  using folder = scratch();
  const path = join(folder.path, "a.safetensors");
  const tensor = fc.array(fc.nat(4), { maxLength: 3 }).chain((shape) => {
    const size = { minLength: countOf(shape), maxLength: countOf(shape) };
    return fc.record({
      shape: fc.constant(shape),
      data: fc.oneof(fc.float32Array(size), fc.int32Array(size)),
    });
  });
  const name = fc.oneof(fc.string({ unit: "grapheme" }), fc.constantFrom("__proto__", "10", "2"));
  const tensors = fc.uniqueArray(fc.tuple(name, tensor), { selector: ([key]) => key, maxLength: 4 });
  const property = fc.asyncProperty(tensors, fc.dictionary(name, name), async (entries, metadata) => {
    await writeSafetensors(path, entries, metadata);
    const file = await openSafetensors(path);
    assertEquals([{ ...file.metadata }, file.tensors.size], [{ ...metadata }, entries.length]);
    for (const [key, { shape, data }] of entries) {
      const read = await (data instanceof Int32Array ? file.readInts(key) : file.read(key));
      assertEquals([file.tensors.get(key)?.shape, read], [shape, data]);
    }
  });
  await fc.assert(property, { seed: 4, numRuns: 40 });
});

Deno.test("Every F16 and BF16 pattern widens exactly, at any alignment", async () => {
  const patterns = new Uint16Array(2 ** 16).map((_, i) => i);
  const valueOf = (bits: number, fractionBits: number) => {
    const top = 2 ** (15 - fractionBits) - 1;
    const [exponent, fraction] = [(bits >> fractionBits) & top, bits % 2 ** fractionBits / 2 ** fractionBits];
    const size = exponent === top
      ? (fraction ? NaN : Infinity)
      : (fraction + Math.min(exponent, 1)) * 2 ** (Math.max(exponent, 1) - (top >> 1));
    return bits >> 15 ? -size : size;
  };
  using folder = scratch();
  for (const [dtype, fractionBits] of [["F16", 10], ["BF16", 7]] as const) {
    for (const spaces of [0, 1]) {
      const bytes = rawSafetensors(
        { w: { dtype, shape: [2 ** 16], data_offsets: [0, 2 ** 17] } },
        patterns,
        spaces,
      );
      const values = await (await openSafetensors(folder.put("a", bytes))).read("w");
      assertEquals(patterns.findIndex((bits) => !Object.is(values[bits], valueOf(bits, fractionBits))), -1);
    }
  }
});

Deno.test("A header that lies is refused, with the lie named", async () => {
  const entry = (shape: unknown, from: number, to: number, dtype = "F32") => ({
    dtype,
    shape,
    data_offsets: [from, to],
  });
  const lying = (header: unknown) => rawSafetensors(header, new Float32Array(2));
  const faults: [Uint8Array | string, string][] = [
    [vectorFile("w", [1]).fill(255, 0, 8), "claims 18446744073709551615"],
    [lying({ w: entry([2 ** 40], 0, 2 ** 42) }), "header describes 43980465"],
    [lying({ w: entry([2 ** 30], 0, 8) }), "is given 8 bytes"],
    [lying({ w: entry([-1, -2], 0, 8) }), "no valid type, shape and offsets"],
    [lying({ v: entry([2], 0, 8), w: entry([2], 0, 8) }), "overlaps another"],
    [lying({ w: entry([1], 4, 8) }), "follows a gap"],
    [lying({ w: entry([1], 0, 4) }), "header describes"],
    [lying({ w: entry([8], 0, 8, "F8_E4M3") }), 'unsupported type "F8_E4M3"'],
    [lying({ __metadata__: { step: 1 }, w: entry([2], 0, 8) }), "not all strings"],
    ["version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", "git lfs pull"],
    ["<!DOCTYPE html><html>", "is a web page"],
    ["PK\x03\x04 a renamed pickle", "not a safetensors file"],
  ];
  using folder = scratch();
  for (const [bytes, message] of faults) {
    await assertRejects(() => openSafetensors(folder.put("a", bytes)), TunebookError, message);
  }
});

Deno.test("A file cut anywhere is refused, and one with a changed byte is read whole or refused", async () => {
  using folder = scratch();
  const whole = vectorFile("w", [1, 2, 3]);
  for (let length = 0; length < whole.length; length++) {
    await assertRejects(
      () => openSafetensors(folder.put("a", whole.slice(0, length))),
      TunebookError,
      "cut short",
    );
  }
  const property = fc.asyncProperty(fc.nat(whole.length - 1), fc.nat(255), async (at, byte) => {
    const file = await openSafetensors(folder.put("a", whole.with(at, byte))).catch((error) => {
      assert(error instanceof TunebookError, error.stack);
    });
    if (file) {
      assertEquals([...file.tensors.values()].map(({ shape, length }) => [shape, length]), [[[3], 12]]);
    }
  });
  await fc.assert(property, { seed: 5, numRuns: 300 });
});

Deno.test("A failed write leaves the old file and no draft", async () => {
  using folder = scratch({ a: vectorFile("w", [1]) });
  const path = join(folder.path, "a");
  const wrong = { shape: [2], data: () => new Float32Array(3) };
  await assertRejects(
    () => writeSafetensors(path, [["w", wrong]]),
    TunebookError,
    "3 values and the shape [2]",
  );
  assertEquals([...Deno.readDirSync(folder.path)].map(({ name }) => name), ["a"]);
  assertEquals(await (await openSafetensors(path)).read("w"), new Float32Array([1]));
});

Deno.test(
  "The safetensors library and we read each other's files",
  { ignore: skipWhen(pythonMissing) },
  async () => {
    using folder = scratch();
    const [ours, theirs] = [join(folder.path, "ours"), join(folder.path, "theirs")];
    await writeSafetensors(ours, [
      ["wé", { shape: [2, 1], data: new Float32Array([9, 0.5, -2]).subarray(1) }],
      ["step", { shape: [], data: new Int32Array([-7]) }],
    ], { format: "pt" });
    const seen = await python(
      `import json, sys, numpy, safetensors.numpy
file = safetensors.safe_open(sys.argv[1], "numpy")
tensors = {name: file.get_tensor(name) for name in file.keys()}
safetensors.numpy.save_file({**tensors, "half": numpy.array([0.25, -3], "float16")}, sys.argv[2])
print(json.dumps([file.metadata(), {name: value.tolist() for name, value in tensors.items()}]))`,
      ours,
      theirs,
    );
    assertEquals(seen, [{ format: "pt" }, { step: -7, "wé": [[0.5], [-2]] }]);
    const file = await openSafetensors(theirs);
    assertEquals([...await file.read("half"), ...await file.readInts("step")], [0.25, -3, -7]);
  },
);
