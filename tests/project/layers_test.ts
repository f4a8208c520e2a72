import { assertEquals, assertGreater } from "@std/assert";
import { readdirSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("../..", import.meta.url)), LIB = join(ROOT, "lib");
const LEVELS: Record<string, number> = {
  base: 0,
  gpu: 1,
  data: 1,
  models: 2,
  methods: 3,
  train: 4,
  theory: 5,
  cluster: 5,
  experiments: 6,
  cells: 7,
  cli: 8,
};
const layerOf = (path: string) => path.split(/[\\/]/)[0];

const sources = readdirSync(LIB, { recursive: true, encoding: "utf8" }).filter((path) => path.endsWith(".ts"))
  .map((path) => ({
    path,
    code: Deno.readTextFileSync(join(LIB, path)).replace(/\/\*[\s\S]*?\*\//g, ""),
  }));

Deno.test("imports point one way", () => {
  assertGreater(sources.length, 50);
  const upward = sources.flatMap(({ path, code }) =>
    [...code.matchAll(/(?:from |import\(|import )"(\.[^"]+)"/g)]
      .map(([, target]) => layerOf(relative(LIB, join(LIB, dirname(path), target))))
      .filter((layer) => layer !== layerOf(path) && !(LEVELS[layer] < LEVELS[layerOf(path)]))
      .map((layer) => `${path} imports ${layer}`)
  );
  assertEquals(upward, []);
});

Deno.test("nothing below the cells prints or draws", () => {
  const noisy = sources.filter(({ path, code }) =>
    LEVELS[layerOf(path)] < LEVELS.cells &&
    /console\.\w+\(|Deno\.(jupyter|stdout|stderr)|@observablehq/.test(code)
  );
  assertEquals(noisy.map(({ path }) => path), []);
});

Deno.test("importing the library prints nothing, makes no tensor and starts no backend", async () => {
  const code = `await import("./mod.ts");
    const { tf } = await import("./lib/gpu/tf.ts");
    Deno.exit(tf.engine().state.numTensors > 0 || tf.getBackend() ? 1 : 0);`;
  const { code: status, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["eval", code],
    cwd: ROOT,
  }).output();
  assertEquals([status, new TextDecoder().decode(stdout), new TextDecoder().decode(stderr)], [0, "", ""]);
});
