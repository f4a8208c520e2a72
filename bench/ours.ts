/** Our side of the speed benchmark: answers each line of standard input with the time of one step. */
import process from "node:process";
import { createInterface } from "node:readline";
import { useBackend } from "../lib/gpu/backend.ts";
import { tf } from "../lib/gpu/tf.ts";
import { openWorkload, type Workload } from "./workload.ts";

const stock = Deno.args.includes("--stock"), workloads = new Map<string, Workload>();
if (stock) await import("@tensorflow/tfjs-backend-wasm");
const { description } = await useBackend("cpu");

for await (const line of createInterface({ input: process.stdin })) {
  const { work, examples } = JSON.parse(line);
  if (!workloads.has(work)) workloads.set(work, await openWorkload(work));
  // With no kernels of ours there, every operation runs as its definition in stock operations.
  if (stock && !await tf.setBackend("wasm")) throw new Error("The stock wasm backend did not start");
  const step = workloads.get(work)!.prepare(examples), started = performance.now(), loss = await step();
  console.log(JSON.stringify({ seconds: (performance.now() - started) / 1000, loss, description }));
}
