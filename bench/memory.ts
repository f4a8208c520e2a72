/** Measures memory: each method's peak, large models, growth over a long run, and scaling with the batch. */
import { resourceUsage } from "node:process";
import { unknownName } from "../lib/base/errors.ts";
import { median } from "../lib/base/statistics.ts";
import { table } from "../lib/cells/views/mod.ts";
import { runCommand } from "../lib/cli/command.ts";
import { useBackend } from "../lib/gpu/backend.ts";
import { liveBytes, PeakMeter } from "../lib/gpu/memory.ts";
import { CATALOGUE } from "../lib/methods/catalogue.ts";
import { describeMethod } from "../lib/methods/resolve.ts";
import { inFreshProcess } from "./fresh.ts";
import { largeModel } from "./large_models.ts";
import { examplesOf, openWorkload, SPEED_ROWS, type Work } from "./workload.ts";

const GROUPS = ["peak", "large", "growth", "scaling"];

/** What one fresh process measured. */
interface Trial {
  peakBytes: number;
  /** Weights, and the method's state. */
  heldBytes: number;
  stateBytes: number;
  peakRss: number;
  /** After each quarter of the steps. */
  rss: number[];
  seconds: number;
}

interface Order {
  work: Work;
  steps: number;
  /** Each batch is this many copies of its texts, so that it has exactly that many times the tokens. */
  copies?: number;
  widened?: boolean;
}

async function trial({ work, steps, copies = 1, widened }: Order): Promise<Trial> {
  await useBackend();
  using meter = new PeakMeter();
  using workload = await openWorkload(work, widened);
  const rss: number[] = [], times: number[] = [];
  for (let index = 0; index < steps; index++) {
    const step = workload.prepare(new Array(copies).fill(examplesOf(work, index)).flat()),
      started = performance.now();
    await step();
    times.push((performance.now() - started) / 1000);
    if ((index + 1) % Math.ceil(steps / 4) === 0) rss.push(Deno.memoryUsage().rss);
  }
  const peakRss = 1024 * resourceUsage().maxRSS;
  return {
    peakBytes: meter.peakBytes,
    heldBytes: liveBytes(),
    stateBytes: workload.state.bytes,
    peakRss,
    rss,
    seconds: median(steps > 1 ? times.slice(1) : times),
  };
}

function measure(order: Order): Promise<Trial> {
  console.error(`Measuring ${order.work.method} on ${order.work.model ?? "minilm"}, ${order.steps} steps`);
  return inFreshProcess(import.meta.url, order);
}

interface Row {
  name: string;
  ratio: number;
  target?: number;
  detail: string;
}

const mebibytes = (bytes: number): string => (bytes / 2 ** 20).toFixed(1);

/** The base is inference with the blocks' weights in float32, as a method that trains them must hold them. */
async function peaks(methods: string[]): Promise<Row[]> {
  const order = (method: string): Order => ({ work: { method, sequences: 16 }, steps: 3 }), rows: Row[] = [];
  const inference = await measure({ ...order("forward"), widened: true });
  for (const method of ["forward", ...methods]) {
    const { peakBytes, stateBytes, peakRss } = await measure(order(method));
    const bounded = method !== "forward" && describeMethod(method).combination.forwardOnly;
    rows.push({
      name: `${method}: peak ÷ inference`,
      ratio: peakBytes / inference.peakBytes,
      target: bounded ? 1.15 + stateBytes / inference.peakBytes : undefined,
      detail: `tensors ${mebibytes(peakBytes)}, of which state ${mebibytes(stateBytes)}; RSS ${
        mebibytes(peakRss)
      } MiB`,
    });
  }
  return rows;
}

const CHECKPOINTED = {
  method: "lora",
  precision: "bfloat16",
  options: { gradientCheckpointing: true },
  sequences: 1,
  tokens: 512,
} as const;

/** Each with the most that its RSS may be, given the size of its file. */
const LARGE_ROWS: { name: string; work: Work; limit(file: number): number }[] = [
  {
    name: "llama-1b-lora-checkpointed",
    work: { ...CHECKPOINTED, model: "llama-1b" },
    limit: (file) => 1.4 * file,
  },
  {
    name: "llama-1b-agzo+lora",
    work: { method: "agzo+lora", model: "llama-1b", sequences: 1, tokens: 512 },
    limit: (file) => 1.25 * file,
  },
  {
    name: "llama-7b-lora-checkpointed",
    work: { ...CHECKPOINTED, model: "llama-7b" },
    limit: () => 6 * 2 ** 30,
  },
];

async function large({ name, work, limit }: typeof LARGE_ROWS[number]): Promise<Row> {
  const { bytes } = await largeModel(work.model!),
    { peakBytes, peakRss, seconds } = await measure({ work, steps: 2 });
  const detail = `file ${mebibytes(bytes)}, tensors ${mebibytes(peakBytes)}, RSS ${mebibytes(peakRss)} MiB; ${
    seconds.toFixed(1)
  } s a step`;
  return { name: `${name}: RSS ÷ file`, ratio: peakRss / bytes, target: limit(bytes) / bytes, detail };
}

async function growth(method: string): Promise<Row> {
  const { rss } = await measure({ work: { method, sequences: 2 }, steps: 2000 });
  const detail = `${rss.map(mebibytes).join(", ")} MiB after each 500 steps`;
  return { name: `${method}: RSS at step 2,000 ÷ step 500`, ratio: rss[3] / rss[0], target: 1.05, detail };
}

async function scaling({ name, work }: { name: string; work: Work }): Promise<Row[]> {
  const steps = work.tokens ? 2 : 8;
  const [one, ten] = [await measure({ work, steps }), await measure({ work, steps, copies: 10 })];
  const [small, large] = [one, ten].map(({ peakBytes, heldBytes }) => peakBytes - heldBytes);
  const times = `${one.seconds.toFixed(3)} and ${ten.seconds.toFixed(3)} s`;
  const sizes = `${mebibytes(small)} and ${mebibytes(large)}; RSS ${mebibytes(one.peakRss)} and ${
    mebibytes(ten.peakRss)
  } MiB`;
  return [
    {
      name: `${name}: time, ten times the batch`,
      ratio: ten.seconds / one.seconds,
      target: 11,
      detail: times,
    },
    { name: `${name}: activations, ten times the batch`, ratio: large / small, target: 11, detail: sizes },
  ];
}

await runCommand({
  name: "bench:memory",
  summary:
    "Measures peak memory, that of large models, growth over 2,000 steps, and scaling with the batch. Exits 1 if a target is missed.",
  positionals: `[${GROUPS.join("|")}…]`,
  flags: {
    json: { type: "boolean", help: "Print one JSON array" },
    only: {
      type: "string",
      value: "TEXT",
      help: "In large and scaling, only the rows with this in their names",
    },
    trial: { type: "string", value: "JSON", help: "Run one measurement; the command calls itself so" },
  },
}, async ({ flags, positionals }) => {
  if (flags.trial) return void console.log(JSON.stringify(await trial(JSON.parse(flags.trial))));
  const typo = positionals.find((group) => !GROUPS.includes(group));
  if (typo !== undefined) throw unknownName("group", typo, GROUPS);
  const wanted = (group: string): boolean => positionals.length === 0 || positionals.includes(group),
    rows: Row[] = [];
  const forwardOnly = Object.keys(CATALOGUE).filter((name) => {
    const { combination } = describeMethod(name);
    return combination.forwardOnly && combination.schedule === "descent";
  });
  if (wanted("peak")) rows.push(...await peaks([...forwardOnly, "lora", "bora", "full"]));
  const chosen = ({ name }: { name: string }): boolean => name.includes(flags.only ?? "");
  for (const row of wanted("large") ? LARGE_ROWS.filter(chosen) : []) rows.push(await large(row));
  if (wanted("growth")) rows.push(await growth("lora"), await growth("agzo"));
  const scaled = wanted("scaling") ? [...Object.values(SPEED_ROWS).flat(), ...LARGE_ROWS].filter(chosen) : [];
  for (const row of scaled) rows.push(...await scaling(row));

  const missed = ({ ratio, target = Infinity }: Row): boolean => ratio > target;
  console.log(
    flags.json ? JSON.stringify(rows, null, 2) : table(rows, {
      limit: Infinity,
      columns: [
        { label: "Row", value: "name" },
        { label: "Ratio", value: "ratio", format: (ratio) => ratio.toFixed(3) },
        {
          label: "Target",
          value: (row) => row.target && `≤ ${row.target.toFixed(2)}, ${missed(row) ? "missed" : "met"}`,
        },
        { label: "Measured", value: "detail" },
      ],
    }),
  );
  return rows.some(missed) ? 1 : 0;
});
