import { assertEquals } from "@std/assert";
import { FORMATS } from "../../lib/models/files/number_formats.ts";
import { lacksPython, PYTHON, skipWhen } from "../support/needs.ts";
import { randomStored } from "./support/stored.ts";

const DEQUANTIZE = `import sys, gguf, numpy
stored = numpy.frombuffer(sys.stdin.buffer.read(), numpy.uint8)
sys.stdout.buffer.write(gguf.quants.dequantize(stored, gguf.GGMLQuantizationType[sys.argv[1]]).tobytes())`;

for (const format of ["Q4_K", "Q5_K", "Q6_K"] as const) {
  Deno.test(`${format} is widened exactly as llama.cpp's gguf package widens it`, {
    ignore: skipWhen(lacksPython("gguf")),
  }, async () => {
    const stored = randomStored(format, 64 * 256, 1);
    const child = new Deno.Command(PYTHON, {
      args: ["-c", DEQUANTIZE, format],
      stdin: "piped",
      stdout: "piped",
    }).spawn();
    await new Blob([stored]).stream().pipeTo(child.stdin);
    assertEquals(
      FORMATS[format].decode(stored),
      new Float32Array((await child.output()).stdout.slice().buffer),
    );
  });
}
