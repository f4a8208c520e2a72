/** The decisions of "auto". There is no GPU here, so the machines are stand-ins. */
import { assert, assertEquals, assertMatch, assertRejects, assertStringIncludes } from "@std/assert";
import { chooseAutomatically, type Machine } from "../../lib/gpu/auto/choose.ts";
import { fileOf, type Outcome } from "../../lib/gpu/auto/remembered.ts";
import { currentDevice, MACHINE, useBackend } from "../../lib/gpu/backend.ts";
import { type BackendName, OutOfMemoryError } from "../../lib/gpu/device.ts";
import { liveBytes } from "../../lib/gpu/memory.ts";
import { loadModel } from "../../lib/models/load.ts";
import { train } from "../../lib/train/train.ts";
import { deno, emptyCache } from "../cuda/support.ts";
import { testOnBackends } from "../support/backends.ts";

const timed = (seconds: number): Outcome => ({ gpu: true, description: "a GPU", seconds, cpuSeconds: 0.1 });
const [FAST, SLOW, WRONG] = [timed(0.01), timed(0.095), { problem: "its product is wrong" }];

function machineWith(outcomes: Partial<Record<BackendName, Outcome>>, card = "card") {
  const tried: string[] = [], said: string[] = [];
  const machine: Machine = {
    gpuOf: (name) => Promise.resolve(outcomes[name] && card),
    trial: (name) => Promise.resolve((tried.push(name), outcomes[name]!)),
    start: (name) => Promise.resolve({ name, registeredAs: name, gpu: name !== "cpu", description: name }),
    say: (text) => void said.push(text),
  };
  const choose = async () => (await chooseAutomatically(machine)).device.name;
  return { machine, tried, said, choose };
}

Deno.test("with no GPU it takes cpu, and tries, writes and says nothing", async () => {
  using cache = emptyCache();
  const { choose, tried, said } = machineWith({});
  assertEquals([await choose(), tried, said, [...Deno.readDirSync(cache.folder)]], ["cpu", [], [], []]);
});

Deno.test("it takes the first GPU that is right and faster, and says why", async () => {
  const cases: [Parameters<typeof machineWith>[0], string, RegExp][] = [
    [{ cuda: FAST, webgpu: FAST }, "cuda", /right, and a trial step took 10.0 ms, against 100.0 ms on cpu/],
    [
      { cuda: WRONG, webgpu: FAST },
      "webgpu",
      /cuda was passed over \(its product is wrong\); its answers were right/,
    ],
    [{ webgpu: SLOW }, "cpu", /webgpu was passed over \(a trial step took 95.0 ms/],
    [
      { cuda: { ...FAST, gpu: false, description: "on the CPU" } },
      "cpu",
      /passed over \(it runs on the CPU\)/,
    ],
  ];
  for (const [outcomes, name, reason] of cases) {
    using _ = emptyCache();
    const { choose, said } = machineWith(outcomes);
    assertEquals(await choose(), name);
    assertStringIncludes(said.at(-1)!, `Using the ${name} backend`);
    assertMatch(said.at(-1)!, reason);
  }
});

Deno.test("a trial that cannot run, or a GPU that no longer starts, leads to the next backend", async () => {
  for (const broken of ["gpuOf", "trial", "start"] as const) {
    using _ = emptyCache();
    const { machine, choose } = machineWith({ cuda: FAST, webgpu: FAST }), works = machine[broken];
    machine[broken] = ((name: BackendName) =>
      name === "cuda" ? Promise.reject(new Error("no")) : works(name)) as never;
    assertEquals(await choose(), "webgpu", broken);
  }
});

Deno.test("a result is remembered, unless it is old, damaged or of another GPU", async () => {
  const aged = (days: number) => (text: string) =>
    JSON.stringify({ ...JSON.parse(text), time: Date.now() - days * 86_400_000 });
  const cases: [Outcome, (text: string) => string, string, boolean][] = [
    [FAST, aged(29), "card", true],
    [WRONG, aged(0.5), "card", true],
    [FAST, aged(31), "card", false],
    [WRONG, aged(2), "card", false],
    [FAST, aged(-1), "card", false],
    [FAST, aged(0), "another card", false],
    [FAST, (text) => text.slice(0, 20), "card", false],
    [FAST, (text) => text.replace("0.01", '"soon"'), "card", false],
  ];
  for (const [outcome, change, card, isKept] of cases) {
    using _ = emptyCache();
    const first = await machineWith({ webgpu: outcome }).choose();
    Deno.writeTextFileSync(fileOf("webgpu"), change(Deno.readTextFileSync(fileOf("webgpu"))));
    const { choose, tried } = machineWith({ webgpu: SLOW }, card);
    assertEquals([await choose(), tried], isKept ? [first, []] : ["cpu", ["webgpu"]]);
  }
});

Deno.test("importing the library is enough to be told of the choice, once", async () => {
  const script = `await import("./mod.ts");
    const { MACHINE } = await import("./lib/gpu/backend.ts");
    for (const _ of "ab") MACHINE.say("Using the cuda backend");`;
  assertEquals(await deno(["eval", script]), { code: 0, stdout: "", stderr: "Using the cuda backend\n" });
});

Deno.test("where the cache cannot be written it still chooses, says so, and tries once", async () => {
  using cache = emptyCache();
  Deno.writeTextFileSync(`${cache.folder}/trials`, "a file where the folder belongs");
  const { choose, tried, said } = machineWith({ webgpu: FAST });
  assertEquals([await choose(), await choose(), tried], ["webgpu", "webgpu", ["webgpu"]]);
  assertMatch(said[1], /^Cannot write .*TUNEBOOK_CACHE/);
});

testOnBackends(
  "what does not fit a GPU goes to cpu if auto chose the GPU, and is an error if it was named",
  async (device) => {
    using _cache = emptyCache();
    const { machine, said } = machineWith({ [device.name]: FAST }), real = { ...MACHINE }, held = liveBytes();
    Object.assign(MACHINE, { ...machine, start: real.start });
    device.freeBytes = () => 1000;
    try {
      const data = Array.from({ length: 20 }, (_, i) => ({ values: [i, i % 2], label: i % 2 }));
      const settings = { model: "mlp", method: "full", data, steps: 1 };
      await assertRejects(() => train({ ...settings, backend: device.name }), OutOfMemoryError, "Cannot fit");
      assertEquals((await train({ ...settings, backend: "auto" })).toJSON().backend, "cpu");
      assertMatch(
        said.at(-1)!,
        /^Using the cpu backend: the model does not fit the GPU .*Cannot fit the weights/,
      );
      assertEquals(liveBytes(), held);

      assertEquals((await useBackend("auto")).name, device.name);
      using model = await loadModel("minilm", { name: "two", task: "classification", labels: ["a", "b"] });
      assert(model.parameters.length > 0);
      assertEquals(currentDevice()!.name, "cpu");
    } finally {
      delete device.freeBytes;
      Object.assign(MACHINE, real);
    }
  },
  ["webgpu", "cuda"],
);
