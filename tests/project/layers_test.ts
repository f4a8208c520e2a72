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
  cells: 6,
  kernel: 7,
  cli: 8,
};
const layerOf = (path: string) => path.split(/[\\/]/)[0];

const sources = readdirSync(LIB, { recursive: true, encoding: "utf8" }).filter((path) => path.endsWith(".ts"))
  .map((path) => ({
    path,
    code: Deno.readTextFileSync(join(LIB, path)).replace(/\/\*[\s\S]*?\*\//g, ""),
  }));

/** What each file imports, types and lazy imports included. */
const imports = new Map(sources.map(({ path, code }) => [
  path,
  [...code.matchAll(/(?:from |import\(|import )"(\.[^"]+)"/g)]
    .map(([, target]) => relative(LIB, join(LIB, dirname(path), target))),
]));

/** One circle for each import that closes one. */
function circlesIn(graph: Map<string, string[]>): string[] {
  const circles: string[] = [], done = new Set<string>();
  const visit = (path: string, route: string[]) => {
    if (route.includes(path)) {
      return void circles.push([...route.slice(route.indexOf(path)), path].join(" → "));
    }
    if (done.has(path)) return;
    for (const target of graph.get(path) ?? []) visit(target, [...route, path]);
    done.add(path);
  };
  for (const path of graph.keys()) visit(path, []);
  return circles;
}

Deno.test("imports point one way", () => {
  assertGreater(sources.length, 50);
  const upward = [...imports].flatMap(([path, targets]) =>
    targets.map(layerOf)
      .filter((layer) => layer !== layerOf(path) && !(LEVELS[layer] < LEVELS[layerOf(path)]))
      .map((layer) => `${path} imports ${layer}`)
  );
  assertEquals(upward, []);
});

Deno.test("no files import each other in a circle", () => {
  assertEquals(circlesIn(new Map([["a", ["b"]], ["b", ["c"]], ["c", ["b"]]])), ["b → c → b"]);
  assertEquals(circlesIn(imports), []);
});

Deno.test("the core of the methods knows no method", () => {
  const inCore = (path: string) => /^methods[\\/]core/.test(path);
  const outward = [...imports].filter(([path]) => inCore(path))
    .flatMap(([, targets]) => targets.filter((target) => layerOf(target) === "methods" && !inCore(target)));
  assertEquals(outward, []);
});

Deno.test("source files and their folders are named in snake_case", () => {
  const paths = ["lib", "tools", "bench", "tests", "notebooks/support"].flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true, encoding: "utf8" })
  );
  assertEquals(paths.filter((path) => /\.(ts|py|c|h)$/.test(path) && /[A-Z-]/.test(path)), []);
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
