/** The methods that exist to save memory, each beside full tuning in a process of its own. */
import { resourceUsage } from "node:process";
import { median } from "../lib/base/statistics.ts";
import { loadData } from "../lib/data/load.ts";
import { train } from "../lib/train/train.ts";
import { inFreshProcess } from "./fresh.ts";
import { batchOf, DENSE_TOKENS } from "./workload.ts";

const SAVERS = ["nanoadam", "bayestune", "prebackrazor", "tokenseek", "tokenseek+lora", "lora"];

/** What one process measured. */
export interface Footprint {
  /** The median step; of the dearer half of the run, where the two halves are different stages. */
  seconds: number;
  peakBytes: number;
  stateBytes: number;
  peakRss: number;
}

interface Order {
  method: string;
  /** Sixteen texts of 128 tokens, in place of sixteen sentences. */
  dense: boolean;
  steps: number;
}

async function measure({ method, dense, steps }: Order): Promise<Footprint> {
  const examples = Array.from({ length: steps }, (_, index) => batchOf(index, 16, dense)).flat();
  const { history, peakBytes, memory } = await train({
    method,
    steps,
    data: { ...await loadData("reviews"), train: examples, test: examples.slice(0, 1) },
    modelOptions: { maxTokens: DENSE_TOKENS },
    evaluateEvery: 0,
  });
  const times = history.slice(1).map(({ seconds }, i) => seconds - history[i].seconds);
  const half = steps / 2 - 1;
  return {
    seconds: method === "bayestune"
      ? Math.max(median(times.slice(0, half)), median(times.slice(half)))
      : median(times),
    peakBytes,
    stateBytes: memory.state,
    peakRss: 1024 * resourceUsage().maxRSS,
  };
}

/** Each method with its defaults and full tuning, on short and on long texts. */
export async function* savers(): AsyncGenerator<{ name: string; ours: Footprint; full: Footprint }> {
  for (const dense of [false, true]) {
    const run = (method: string): Promise<Footprint> => {
      console.error(`Measuring ${method} (savers)`);
      return inFreshProcess(import.meta.url, { method, dense, steps: dense ? 6 : 16 });
    };
    const full = await run("full");
    for (const method of SAVERS) {
      yield { name: `${method}${dense ? "-dense" : ""}-vs-full`, ours: await run(method), full };
    }
  }
}

if (import.meta.main) console.log(JSON.stringify(await measure(JSON.parse(Deno.args[1]))));
