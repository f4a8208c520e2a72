/**
 * Times the `tunebook` kernel on a chain of trivial cells, each of which reads the one before and shows its value: from
 * `jupyter_client` sending the first cell to its having every new output.
 *
 *     deno run -A bench/chain.ts [--cells N] [--runs N] [--json]
 */
import { median } from "../lib/base/statistics.ts";
import { runCommand } from "../lib/cli/command.ts";
import { Sheet } from "../tests/kernel/sheet.ts";
import { Kernel } from "../tests/support/kernel.ts";

const TARGET_MS_A_CELL = 10;

async function measure(cells: number, runs: number): Promise<number[]> {
  await using kernel = await Kernel.start();
  const sheet = new Sheet(kernel);
  await sheet.run({ 0: 'import "./mod.ts"; const link0 = 0' });
  for (let at = 1; at <= cells; at++) {
    await sheet.run({ [at]: `const link${at} = link${at - 1} + 1; link${at}` });
  }
  const times: number[] = [];
  for (let run = 1; run <= runs; run++) {
    const start = performance.now();
    await sheet.run({ 0: `const link0 = ${run}` });
    times.push(performance.now() - start);
    const last = sheet.text(String(cells));
    if (last !== String(run + cells)) throw new Error(`The last cell shows ${last}, not ${run + cells}`);
  }
  return times;
}

await runCommand({
  name: "bench/chain.ts",
  summary: "Times the rerun of a chain of plain cells. Exits 1 if the median is over 10 ms a cell.",
  flags: {
    cells: { type: "whole", min: 1, help: "How many cells follow the first; 100 by default" },
    runs: { type: "whole", min: 1, help: "How many reruns to time; 10 by default" },
    json: { type: "boolean", help: "Print the row as JSON" },
  },
}, async ({ flags: { cells = 100, runs = 10, json } }) => {
  const times = await measure(cells, runs);
  const [medianMs, worstMs] = [median(times), Math.max(...times)].map(Math.round);
  const targetMs = cells * TARGET_MS_A_CELL;
  console.log(
    json
      ? JSON.stringify([{ name: "chain", cells, runs, medianMs, worstMs, targetMs }])
      : `A chain of ${cells} cells over ${runs} reruns: median ${medianMs} ms, worst ${worstMs} ms (target ${targetMs} ms)`,
  );
  return medianMs <= targetMs ? 0 : 1;
});
