/** Times our steps and PyTorch's in turn, on the same batches and cores. */
import { cpus } from "node:os";
import { TunebookError, unknownName } from "../lib/base/errors.ts";
import { median } from "../lib/base/statistics.ts";
import { type Column, table } from "../lib/cells/views/mod.ts";
import { runCommand } from "../lib/cli/command.ts";
import { launches } from "./launches.ts";
import { precisions } from "./precision.ts";
import { type Footprint, savers } from "./savers.ts";
import { type Answer, ourSide, type Side, torchSide } from "./sides.ts";
import { examplesOf, SPEED_ROWS, type Work } from "./workload.ts";

const GROUPS = [...Object.keys(SPEED_ROWS), "portable", "stock", "adapters", "savers"];

/** Benchmarks with rows of another kind, which run only when they are named, and alone. */
const APART: Record<string, (json: boolean) => Promise<number>> = { precision: precisions, launches };

/** The most that our time on WebAssembly may be of PyTorch's. */
const PORTABLE_TARGETS: Record<string, number> = { forward: 2, lora: 2, full: 2.5, mezo: 0.8 };

/** The most that BoRA's step may be of LoRA's. */
const BORA_TARGET = 1.15;

interface Row {
  name: string;
  /** Median seconds. */
  ours: number;
  peer: number;
  ratio: number;
  target?: number;
  shareOfPeak?: number;
  memory?: { ours: Footprint; peer: Footprint };
}

const described = new Set<string>();

/** The medians of two sides, which take turns on each batch after `warm` untimed ones. */
async function race(
  name: string,
  sides: [ours: Side, peer: Side],
  work: Work,
  warm: number,
  rounds: number,
): Promise<Row> {
  console.error(`Timing ${name}`);
  const timed: Answer[][] = [[], []];
  for (let round = 0; round < warm + rounds; round++) {
    const examples = examplesOf(work, round), answers: Answer[] = [];
    for (const one of sides) answers.push(await one.step(work, examples));
    // Before any update, both sides compute the same function. MeZO reports the mean of two probes of its own.
    const tolerance = work.precision === "bfloat16" ? 0.02 : 1e-3,
      comparable = work.method === "forward" || round === 0 && work.model;
    if (comparable && !(Math.abs(answers[0].loss - answers[1].loss) < tolerance)) {
      throw new Error(`The sides do not compute the same loss: ${answers.map(({ loss }) => loss)}`);
    }
    answers.forEach((answer, i) => {
      described.add(answer.description);
      if (round >= warm) timed[i].push(answer);
    });
  }
  const [ours, peer] = timed.map((answers) => median(answers.map(({ seconds }) => seconds)));
  const shares = timed[0].flatMap(({ shareOfPeak }) => shareOfPeak ?? []);
  return { name, ours, peer, ratio: ours / peer, ...shares.length > 0 && { shareOfPeak: median(shares) } };
}

async function* measure(groups: string[], rounds: number): AsyncGenerator<Row> {
  using torch = torchSide();
  using native = ourSide();
  using portable = ourSide({ TUNEBOOK_KERNELS: "wasm" });
  using stock = ourSide({ TUNEBOOK_KERNELS: "wasm" }, "--stock");
  for (const group of groups) {
    for (const { name, work, target } of SPEED_ROWS[group] ?? []) {
      const [warm, timed] = work.tokens ? [2, Math.ceil(rounds / 3)] : [5, rounds];
      yield { ...await race(name, [native, torch], work, warm, timed), target };
    }
    for (const { name, work } of SPEED_ROWS.reviews) {
      if (group === "stock") yield await race(`${name}-portable-vs-stock`, [portable, stock], work, 1, 2);
      if (group !== "portable") continue;
      yield {
        ...await race(`${name}-portable`, [portable, torch], work, 3, rounds),
        target: PORTABLE_TARGETS[work.method],
      };
    }
    if (group === "adapters") { // both run in one process
      const bora: Side = {
        ...native,
        step: (work, examples) => native.step({ ...work, method: "bora" }, examples),
      };
      yield {
        ...await race("bora-step-vs-lora", [bora, native], { method: "lora", sequences: 16 }, 5, rounds),
        target: BORA_TARGET,
      };
    }
    if (group !== "savers") continue;
    for await (const { name, ours, full } of savers()) {
      yield {
        name,
        ours: ours.seconds,
        peer: full.seconds,
        ratio: ours.seconds / full.seconds,
        memory: { ours, peer: full },
      };
    }
  }
}

/** A column of our figure and the peer's. */
function pair(label: string, figure: keyof Footprint): Column<Row> {
  return {
    label: `${label}, MiB`,
    align: "right",
    value: ({ memory }) =>
      memory && [memory.ours, memory.peer].map((side) => (side[figure] / 2 ** 20).toFixed(0)).join(" / "),
  };
}

await runCommand({
  name: "bench",
  summary: "Times steps beside PyTorch and the stock wasm backend, BoRA beside LoRA, and the memory-saving " +
    "methods, with their memory, beside full tuning. Exits 1 if a target is missed.",
  positionals: `[${GROUPS.join("|")}…] | ${Object.keys(APART).join(" | ")}`,
  flags: {
    rounds: {
      type: "whole",
      min: 1,
      help: "The review batches timed for each row (15); a third as many of the others",
    },
    json: { type: "boolean", help: "Print one JSON array" },
  },
}, async ({ flags: { rounds = 15, json }, positionals }) => {
  const apart = positionals.find((group) => Object.hasOwn(APART, group));
  if (apart && positionals.length > 1) {
    throw new TunebookError(`Cannot run "${apart}" with other groups: name it alone`);
  }
  if (apart) return await APART[apart](json ?? false);
  const typo = positionals.find((group) => !GROUPS.includes(group));
  if (typo !== undefined) throw unknownName("group", typo, [...GROUPS, ...Object.keys(APART)]);
  const rows = await Array.fromAsync(measure(positionals.length > 0 ? positionals : GROUPS, rounds));
  const missed = ({ ratio, target = Infinity }: Row): boolean => ratio > target;
  const milliseconds = (seconds: number): string => (1000 * seconds).toFixed(0);
  console.error(
    [`${cpus().length} × ${cpus()[0].model}`, `Deno ${Deno.version.deno}`, ...described].join("\n"),
  );
  console.log(
    json ? JSON.stringify(rows, null, 2) : table(rows, {
      limit: Infinity,
      columns: [
        { label: "Row", value: "name" },
        { label: "Ours, ms", value: "ours", format: milliseconds },
        { label: "Peer, ms", value: "peer", format: milliseconds },
        { label: "Ratio", value: "ratio", format: (ratio) => ratio.toFixed(2) },
        {
          label: "Target",
          value: (row) => row.target && `≤ ${row.target}, ${missed(row) ? "missed" : "met"}`,
        },
        {
          label: "Of the kernel's peak",
          value: ({ shareOfPeak }) => shareOfPeak,
          format: (share) => `${(100 * share).toFixed(0)}%`,
        },
        ...rows.some(({ memory }) => memory)
          ? [
            pair("Peak tensors", "peakBytes"),
            pair("State", "stateBytes"),
            pair("Peak RSS", "peakRss"),
          ]
          : [],
      ],
    }),
  );
  return rows.some(missed) ? 1 : 0;
});
