/** `deno task bench launches`: what one MiniLM step asks of a GPU. These are counts, the same on any machine. */
import { Random } from "../lib/base/random.ts";
import { loadData } from "../lib/data/load.ts";
import { useBackend } from "../lib/gpu/backend.ts";
import { installedBuild } from "../lib/gpu/cuda/installation.ts";
import { findAdapter } from "../lib/gpu/webgpu/adapter.ts";
import type { TuneSettings } from "../lib/train/job.ts";
import { openSession, prePass } from "../lib/train/session.ts";
import { configureRun } from "../lib/train/settings.ts";
import { countTraffic, type Traffic } from "./device_traffic.ts";

/** LoRA, QLoRA and the method of each paper. */
// deno-fmt-ignore
export const COUNTED_METHODS: readonly string[] = [
  "lora", "qlora", "mezo", "agzo", "zoop", "helene", "guided-zo", "zosa", "bilevel-zofo", "zo-pog", "ho-sfl", "bora",
  "neat", "lorada", "sltrain", "tokenseek", "nanoadam", "bayestune", "prebackrazor",
];

/** The most that two passes through the model may take. */
export const LIMITS: Traffic = { launches: 2500, uploads: 20, valuesRead: 1000 };

/** One step of a method on a backend. `passes` counts forward and backward ones. */
export interface LaunchRow extends Traffic {
  backend: string;
  method: string;
  passes: number;
}

/** The first steps also send the constants, and make the optimiser's state. */
const WARM_STEPS = 2;

/** Enough that the counted batch is new, and few enough that a method which first scores them all is soon ready. */
const EXAMPLES = 64;

/** Counts a step with the method's defaults, on the backend in use. */
export async function countStep(
  method: string,
  model: Pick<TuneSettings, "model" | "modelOptions"> = { model: "minilm" },
): Promise<LaunchRow> {
  const { name: backend } = await useBackend();
  const all = await loadData("reviews"),
    data = { ...all, train: new Random(0, "launches").shuffled(all.train).slice(0, EXAMPLES) };
  const config = await configureRun({ ...model, data, method, steps: 1000 });
  using session = await openSession(config);
  await prePass(config, session, 0);
  const { stepper, counts } = session, made = (): number => counts.forwardPasses + counts.backwardPasses;
  let before = 0;
  const traffic = await countTraffic(async () => {
    for (let index = 0; index < WARM_STEPS; index++) await stepper.step(index);
    before = made();
  }, () => stepper.step(WARM_STEPS));
  return { backend, method, passes: made() - before, ...traffic };
}

/** Methods that read more by their nature, and what they read. */
export const READERS: Record<string, string> = {
  "ho-sfl": "activations and their gradients are the messages between its processes",
  "prebackrazor": "its bandit, on the host, is told a norm for each drawn column",
};

/** The counts of a row that are over their limits, but for the reads of {@link READERS}. */
export function excesses(row: LaunchRow): (keyof Traffic)[] {
  return (Object.keys(LIMITS) as (keyof Traffic)[]).filter((name) =>
    row[name] > LIMITS[name] * row.passes / 2 && !(name === "valuesRead" && row.method in READERS)
  );
}

/** Prints the rows of both GPU backends. It returns 1 if a count is over its limit, or a backend is missing. */
export async function launches(json: boolean): Promise<number> {
  const missing = {
    cuda: !installedBuild() && "run `deno task install:cuda --cpu`",
    webgpu: !await findAdapter() && "install a driver (Debian: apt install mesa-vulkan-drivers libvulkan1)",
  };
  const rows: LaunchRow[] = [];
  for (const [backend, fix] of Object.entries(missing)) {
    console.error(fix ? `Cannot count on ${backend}: ${fix}` : (await useBackend(backend)).description);
    for (const method of fix ? [] : COUNTED_METHODS) {
      console.error(`  ${method}`);
      rows.push(await countStep(method));
    }
  }
  if (json) console.log(JSON.stringify(rows, null, 2));
  else console.table(rows.map((row) => ({ ...row, over: excesses(row).join(", ") })));
  for (const [method, why] of Object.entries(READERS)) {
    console.error(`${method} is not held to ${LIMITS.valuesRead} values read for two passes: ${why}`);
  }
  return missing.cuda || missing.webgpu || rows.some((row) => excesses(row).length > 0) ? 1 : 0;
}
