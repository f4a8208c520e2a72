/** Our side of the speed benchmark: answers each line of standard input with the time of one step. */
import process from "node:process";
import { createInterface } from "node:readline";
import type { Example } from "../lib/data/dataset.ts";
import { useBackend } from "../lib/gpu/backend.ts";
import { tf } from "../lib/gpu/tf.ts";
import { countProducts, peakRate } from "./peak.ts";
import type { Answer } from "./sides.ts";
import { openWorkload, type Work, type Workload } from "./workload.ts";

const stock = Deno.args.includes("--stock"),
  opened = new Map<string, { workload: Workload; peak?: number }>();
if (stock) await import("@tensorflow/tfjs-backend-wasm");
const { description } = await useBackend("cpu");

for await (const line of createInterface({ input: process.stdin })) {
  const { work, examples } = JSON.parse(line) as { work: Work; examples: Example[] },
    key = JSON.stringify(work);
  if (!opened.has(key)) {
    const workload = await openWorkload(work);
    opened.set(key, { workload, peak: stock ? undefined : peakRate(workload.model, work.precision) });
  }
  // With no kernels of ours there, every operation runs as its definition in stock operations.
  if (stock && !await tf.setBackend("wasm")) throw new Error("The stock wasm backend did not start");
  const { workload, peak } = opened.get(key)!, step = workload.prepare(examples);
  using products = countProducts();
  const started = performance.now(), loss = await step(), seconds = (performance.now() - started) / 1000;
  const shareOfPeak = peak && products.operations / seconds / peak;
  console.log(JSON.stringify({ seconds, loss, description, shareOfPeak } satisfies Answer));
}
