/** Measures memory on MiniLM: each method's peak, growth over a long run, and scaling with the batch. */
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
import { batchOf, openWorkload } from "./workload.ts";

const GROUPS = ["peak", "growth", "scaling"];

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
  work: string;
  steps: number;
  size: number;
  /** Each batch is this many copies of its sentences, so that it has exactly that many times the tokens. */
  copies?: number;
}

async function trial({ work, steps, size, copies = 1 }: Order): Promise<Trial> {
  await useBackend();
  using meter = new PeakMeter();
  using workload = await openWorkload(work);
  const rss: number[] = [], times: number[] = [];
  for (let index = 0; index < steps; index++) {
    const step = workload.prepare(new Array(copies).fill(batchOf(index, size)).flat()),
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
    seconds: median(times),
  };
}

function measure(order: Order): Promise<Trial> {
  console.error(`Measuring ${order.work}, ${order.steps} steps`);
  return inFreshProcess(import.meta.url, order);
}

interface Row {
  name: string;
  ratio: number;
  target?: number;
  detail: string;
}

const mebibytes = (bytes: number): string => (bytes / 2 ** 20).toFixed(1);

async function peaks(methods: string[]): Promise<Row[]> {
  const rows: Row[] = [],
    order = { steps: 3, size: 16 },
    inference = await measure({ work: "forward", ...order });
  for (const work of ["forward", ...methods]) {
    const { peakBytes, stateBytes, peakRss } = work === "forward"
      ? inference
      : await measure({ work, ...order });
    const bounded = work !== "forward" && describeMethod(work).combination.forwardOnly;
    rows.push({
      name: `${work}: peak ÷ inference`,
      ratio: peakBytes / inference.peakBytes,
      target: bounded ? 1.15 + stateBytes / inference.peakBytes : undefined,
      detail: `tensors ${mebibytes(peakBytes)}, of which state ${mebibytes(stateBytes)}; RSS ${
        mebibytes(peakRss)
      } MiB`,
    });
  }
  return rows;
}

async function growth(work: string): Promise<Row> {
  const { rss } = await measure({ work, steps: 2000, size: 2 });
  const detail = `${rss.map(mebibytes).join(", ")} MiB after each 500 steps`;
  return { name: `${work}: RSS at step 2,000 ÷ step 500`, ratio: rss[3] / rss[0], target: 1.05, detail };
}

async function scaling(work: string): Promise<Row[]> {
  const one = await measure({ work, steps: 5, size: 16 }),
    ten = await measure({ work, steps: 5, size: 16, copies: 10 });
  const [small, large] = [one, ten].map(({ peakBytes, heldBytes }) => peakBytes - heldBytes);
  const times = `${one.seconds.toFixed(3)} and ${ten.seconds.toFixed(3)} s`;
  return [
    { name: `${work}: time, batch 160 ÷ 16`, ratio: ten.seconds / one.seconds, target: 11, detail: times },
    {
      name: `${work}: activations, batch 160 ÷ 16`,
      ratio: large / small,
      target: 11,
      detail: `${mebibytes(small)} and ${mebibytes(large)} MiB`,
    },
  ];
}

await runCommand({
  name: "bench:memory",
  summary:
    "Measures peak memory, growth over 2,000 steps, and scaling with the batch. Exits 1 if a target is missed.",
  positionals: `[${GROUPS.join("|")}…]`,
  flags: {
    json: { type: "boolean", help: "Print one JSON array" },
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
  if (wanted("growth")) rows.push(await growth("lora"), await growth("agzo"));
  if (wanted("scaling")) rows.push(...await scaling("lora"), ...await scaling("mezo"));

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
