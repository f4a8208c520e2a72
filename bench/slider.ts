/**
 * Times a slider in real JupyterLab: from the page's input event to the first frame painted with the new chart.
 * The chart is drawn once by a `cell()`, and once by a plain cell.
 *
 *     deno run -A bench/slider.ts [--moves N] [--screenshot FILE] [--json]
 */
import { TunebookError } from "../lib/base/errors.ts";
import { median } from "../lib/base/statistics.ts";
import { runCommand } from "../lib/cli/command.ts";
import { PLAIN_SPECTRUM_CELLS, SHOWS_RANK, SPECTRUM_CELLS } from "../tests/reactive/spectrum_cells.ts";
import { Lab, NO_CHROMIUM } from "../tests/support/lab.ts";

const TARGET_MS = 100;

/** Runs in the page. It resolves with the time that the next move of the slider takes to show. */
const TIME_NEXT_MOVE = `void (window.repainted = new Promise((resolve) => {
  addEventListener("input", ({ target: { value }, timeStamp }) => {
    const check = () => ${SHOWS_RANK}(value)
      ? setTimeout(() => resolve(performance.now() - timeStamp))
      : requestAnimationFrame(check);
    requestAnimationFrame(check);
  }, { once: true, capture: true });
}))`;

async function measure(cells: string[], moves: number, screenshot?: string): Promise<number[]> {
  await using lab = await Lab.open(cells);
  const { page } = lab;
  await lab.runAll();
  const slider = lab.output(1).locator("input:enabled");
  await slider.hover();
  const { x, y, width, height } = (await slider.boundingBox())!;
  await page.mouse.down();
  await page.waitForTimeout(1000);
  const times: number[] = [];
  for (let move = 0; move < moves; move++) {
    await page.evaluate(TIME_NEXT_MOVE);
    await page.mouse.move(x + width * (0.05 + 0.1 * (move * 3 % 10)), y + height / 2);
    times.push(await page.evaluate<number>("window.repainted"));
  }
  await page.mouse.up();
  if (screenshot) await page.screenshot({ path: screenshot });
  return times.sort((a, b) => a - b);
}

await runCommand({
  name: "bench/slider.ts",
  summary: "Times drag to repaint for a slider in JupyterLab. Exits 1 if a median is over 100 ms.",
  flags: {
    moves: { type: "whole", min: 1, help: "How many moves to time; 40 by default" },
    screenshot: { type: "string", value: "FILE", help: "Save a picture of the page" },
    json: { type: "boolean", help: "Print the rows as JSON" },
  },
}, async ({ flags: { moves = 40, screenshot, json } }) => {
  if (NO_CHROMIUM) throw new TunebookError(`There is no browser: ${NO_CHROMIUM}`);
  const rows = [];
  for (
    const [name, cells] of [["slider", SPECTRUM_CELLS], ["slider, plain cell", PLAIN_SPECTRUM_CELLS]] as const
  ) {
    const times = await measure(cells, moves, screenshot);
    const [medianMs, worstMs] = [median(times), times.at(-1)!].map(Math.round);
    rows.push({ name, moves, medianMs, worstMs, targetMs: TARGET_MS });
  }
  const lines = rows.map(({ name, medianMs, worstMs }) =>
    `Drag to repaint (${name}) over ${moves} moves: median ${medianMs} ms, worst ${worstMs} ms (target ${TARGET_MS} ms)`
  );
  console.log(json ? JSON.stringify(rows) : lines.join("\n"));
  return rows.every(({ medianMs }) => medianMs <= TARGET_MS) ? 0 : 1;
});
