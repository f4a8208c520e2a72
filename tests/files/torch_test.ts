import { assert, assertEquals, assertGreater, assertRejects, assertStrictEquals } from "@std/assert";
import { join } from "node:path";
import { TunebookError } from "../../lib/base/errors.ts";
import { Random } from "../../lib/base/random.ts";
import { readValues } from "../../lib/models/files/assemble.ts";
import { FORMATS } from "../../lib/models/files/number_formats.ts";
import { openCheckpoint } from "../../lib/models/files/open.ts";
import { openSafetensors } from "../../lib/models/files/safetensors.ts";
import { openTorchFile } from "../../lib/models/files/torch.ts";
import { FIXTURES, scratch } from "./fixtures.ts";

const at = (name: string) => join(FIXTURES, "torch", name);
const latin = (text: string) => Uint8Array.from(text, (letter) => letter.charCodeAt(0));

for (const file of ["zipped.bin", "protocol4.bin", "older.bin"]) {
  Deno.test(`${file} gives the values that PyTorch saved, in their own formats`, async () => {
    using folder = scratch({ "config.json": "{}", "pytorch_model.bin": Deno.readFileSync(at(file)) });
    const checkpoint = await openCheckpoint(folder.path),
      expected = await openSafetensors(at("expected.safetensors"));
    assertEquals([...checkpoint.shapes.keys()].sort(), [...expected.tensors.keys()].sort());
    for (const [name, { shape }] of expected.tensors) {
      assertEquals([name, checkpoint.shapes.get(name), await checkpoint.read(name)], [
        name,
        shape,
        await expected.read(name),
      ]);
    }
    assertEquals(
      await readValues(checkpoint.stored!("strided")!, 7, 9),
      (await expected.read("strided")).slice(7, 16),
    );
    assertEquals(["half", "bfloat"].map((name) => checkpoint.stored!(name)!.format), ["F16", "BF16"]);
    assertStrictEquals(checkpoint.stored!("tied"), checkpoint.stored!("table"));
    const same = await openCheckpoint(
      folder.put("same.safetensors", Deno.readFileSync(at("expected.safetensors"))),
    );
    assertEquals(await checkpoint.fingerprint(), await same.fingerprint());
  });
}

Deno.test("Pickled shards are found by their index", async () => {
  using folder = scratch({ "config.json": "{}" });
  const [first, second] = [1, 2].map((n) => `pytorch_model-0000${n}-of-00002.bin`);
  folder.put(first, Deno.readFileSync(at("zipped.bin")));
  folder.put(second, Deno.readFileSync(at("older.bin")));
  await assertRejects(() => openCheckpoint(folder.path), TunebookError, "no pytorch_model.bin.index.json");
  folder.put(
    "pytorch_model.bin.index.json",
    JSON.stringify({ weight_map: { table: first, half: second, ids: second } }),
  );
  const checkpoint = await openCheckpoint(folder.path),
    expected = await openSafetensors(at("expected.safetensors"));
  for (const name of ["table", "half"]) assertEquals(await checkpoint.read(name), await expected.read(name));
});

Deno.test("Anything but tensors and plain containers is refused by name", async () => {
  const saved = [
    ["counter.bin", '"collections.Counter"'],
    ["module.bin", '"torch.nn.modules.linear.Linear"'],
    ["nested.bin", "not a dictionary of tensors"],
    ["vast.bin", "claims to be [40000,40000]"],
    ["expected.safetensors", "torch.save"],
  ];
  for (const [file, message] of saved) {
    await assertRejects(() => openTorchFile(at(file)), TunebookError, message);
  }
  using folder = scratch();
  const written = [
    ["\x8c\x0bcollections\x8c\x05deque\x93.", '"collections.deque"'],
    ["ccollections\nOrderedDict\n)\x81.", "NEWOBJ"],
    ["ctorch\nFloatStorage\n)R.", 'a call of "torch.FloatStorage"'],
    ["]]b.", "an object with state"],
    ["(".repeat(100), "nests over 32"],
    [")" + "\x85".repeat(100), "nests over 32"],
    ["]".repeat(100) + "a".repeat(99), "nests over 32"],
    ["X\xff\xff\xff\x7f", "ends too soon"],
    ["h\x05.", "a value that it lacks"],
  ];
  for (const [pickle, message] of written) {
    await assertRejects(
      () => openTorchFile(folder.put("a.bin", latin(`\x80\x02${pickle}`))),
      TunebookError,
      message,
    );
  }
});

Deno.test("A file with changed, lost or repeated bytes is read or refused, and never crashes the reader", async () => {
  using folder = scratch();
  for (const file of ["zipped.bin", "older.bin"]) {
    const whole = Deno.readFileSync(at(file)),
      random = new Random(1, file),
      outcomes = { read: 0, refused: 0 };
    const below = (count: number) => Math.floor(random.uniform() * count);
    for (let trial = 0; trial < 150; trial++) {
      const bytes = [...whole], place = below(bytes.length), kind = below(8);
      if (kind === 0) bytes.length = place;
      else if (kind === 1) bytes.splice(place, below(9), ...bytes.slice(place, place + below(9)));
      else {for (let count = 1 + below(3); count > 0; count--) {
          bytes[below(bytes.length)] = kind === 2 ? 255 : below(256);
        }}
      try {
        const tensors = await openTorchFile(folder.put("a.bin", Uint8Array.from(bytes)));
        await Promise.all(
          [...tensors.values()].filter(({ format }) => format in FORMATS).map((one) => readValues(one)),
        );
        outcomes.read++;
      } catch (error) {
        assert(error instanceof TunebookError, `${file}, trial ${trial}: ${(error as Error).stack}`);
        outcomes.refused++;
      }
    }
    assertGreater(Math.min(outcomes.read, outcomes.refused), 20);
  }
});
