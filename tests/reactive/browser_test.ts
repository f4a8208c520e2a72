import { assert, assertEquals, assertFalse, assertStringIncludes } from "@std/assert";
import type { Buffer } from "node:buffer";
import { join } from "node:path";
import { Lab, NO_CHROMIUM } from "../support/lab.ts";
import { skipWhen } from "../support/needs.ts";
import { SHOWS_RANK, SPECTRUM_CELLS } from "./spectrum_cells.ts";

const MARKUP = "<img src=x onerror=document.title=1>";
const OTHER_CONTROLS = `
const method = select("method", { options: ["lora", "${MARKUP}"] });
const rate = slider("rate", { min: 1e-5, max: 0.1, scale: "log" });
const merge = checkbox("merge", { label: "${MARKUP}" });
const steps = numberInput("steps", { min: 1, step: 1 });
const again = button("again");`;
const SUMMARY =
  `cell("summary", { method, rate, merge, steps, again }, (all) => Object.values(all).join(" | "))`;

const PLAIN_CELLS = [
  "const lr = 1e-3",
  `console.log("rate", lr); lr * 2`,
  "2 * 384 * rank.value",
  `import { lineChart, tune } from "../../mod.ts"; import { TINY_MLP } from "../../tests/support/tiny.ts";
lineChart([{ x: 1, y: 10 }, { x: 2, y: 25 }], { x: "x", y: "y", series: () => "${MARKUP}", height: 120 })`,
  `const run = await tune({ ...TINY_MLP, method: "lora", steps: lr > 1e-3 ? 1e7 : 2, quiet: lr <= 1e-3 });`,
  `"steps " + run.steps`,
];
const [RATE, TWICE, SIZE, CHART, TRAINING, STEPS] = PLAIN_CELLS.map((_, index) => 5 + index);

Deno.test("in JupyterLab", { ignore: skipWhen(NO_CHROMIUM) }, async (test) => {
  await using lab = await Lab.open([...SPECTRUM_CELLS, OTHER_CONTROLS, SUMMARY, ...PLAIN_CELLS]);
  const { page } = lab;
  const rank = lab.output(1).locator("input:enabled");
  const chartOfRank = (rank: number) => page.waitForFunction(`${SHOWS_RANK}(${rank})`);
  const shows = (index: number, text: string) => lab.output(index).getByText(text, { exact: true }).waitFor();
  const save = async (action: () => Promise<void>) => {
    const saved = page.waitForResponse((response) =>
      response.request().method() === "PUT" && response.url().includes("test.ipynb")
    );
    await action();
    await saved;
    return await Deno.readTextFile(join(lab.folder, "test.ipynb"));
  };
  await lab.runAll();

  await test.step("dragging the rank slider redraws the spectrum in place, during the drag", async () => {
    await chartOfRank(8);
    await rank.hover();
    const { x, y, width, height } = (await rank.boundingBox())!;
    await page.mouse.down();
    await page.mouse.move(x + width, y + height / 2, { steps: 10 });
    await chartOfRank(32);
    await shows(SIZE, "24576");
    await page.mouse.move(x, y + height / 2, { steps: 10 });
    await chartOfRank(1);
    await page.mouse.up();
    assertEquals(await lab.output(2).locator(".jp-OutputArea-output").count(), 1);
    assertFalse(await lab.output(1).locator("small").isVisible());
  });

  await test.step("the slider keeps the keyboard after it is redrawn with its new value", async () => {
    await lab.output(1).locator('input[value="1"]:enabled').waitFor();
    await page.keyboard.press("ArrowRight");
    await chartOfRank(2);
  });

  await test.step("Ctrl+S saves from a slider: the latest outputs, the kernel's name, and no token", async () => {
    const token = JSON.parse((await page.locator("#jupyter-config-data").textContent())!).token;
    await lab.output(1).locator('input[value="2"]:enabled:focus').waitFor();
    await shows(SIZE, "1536");
    const text = await save(() => page.keyboard.press("Control+s"));
    for (const part of ["Spectrum at rank 2<", "rank: 2 (", '"1536"']) assertStringIncludes(text, part);
    assertEquals(JSON.parse(text).metadata.kernelspec, {
      display_name: "Deno",
      language: "typescript",
      name: "deno",
    });
    assert(token.length > 20 && !text.includes(token) && !text.includes("application/javascript"));
  });

  await test.step("every kind of control reaches the kernel, and labels stay text", async () => {
    const controls = lab.output(3);
    await controls.locator("select").selectOption({ index: 1 });
    await controls.locator("[type=range]").fill("40");
    await controls.locator("[type=checkbox]").check();
    await controls.locator("[type=number]").selectText();
    await page.keyboard.type("250\n");
    await controls.locator("button").click({ clickCount: 2 });
    await lab.output(4).getByText(`${MARKUP} | 0.001 | true | 250 | 2`).waitFor();
    assertEquals(await page.locator('.jp-OutputArea img[src="x"]').count(), 0);
  });

  await test.step("the kernel refuses a value out of range, and the field says why", async () => {
    await lab.output(3).locator('[type=number][value="250"]').fill("0");
    await page.keyboard.press("Enter");
    await page.waitForFunction(`document.querySelector(".jp-OutputArea [type=number]")
      .validationMessage.includes("takes a number from 1")`);
    assertStringIncludes(await lab.output(4).innerText(), "| 250 |");
  });

  await test.step("a chart gives its values on hover, as text, and follows the dark theme", async () => {
    const chart = lab.output(CHART).locator("img");
    await chart.hover({ position: { x: 630, y: 100 } });
    await page.getByRole("tooltip").getByText(`${MARKUP}: 25 at 2`).waitFor();
    const light = await chart.screenshot();
    await lab.choose("Settings", "Theme", "JupyterLab Dark");
    await page.locator("body[data-jp-theme-light=false]").waitFor({ state: "attached" });
    await page.locator("#jupyterlab-splash").waitFor({ state: "detached" });
    const redAtMiddle = (png: Buffer) =>
      page.evaluate<number>(`(async () => {
        const image = await createImageBitmap(await (await fetch("data:image/png;base64,${
        png.toString("base64")
      }")).blob());
        const context = new OffscreenCanvas(image.width, image.height).getContext("2d");
        context.drawImage(image, 0, 0);
        return context.getImageData(image.width / 2, 6, 1, 1).data[0];
      })()`);
    assertEquals([await redAtMiddle(light), await redAtMiddle(await chart.screenshot())], [0xff, 0x1b]);
  });

  await test.step("an edit reruns a plain cell, and marks a training stale until its button is pressed", async () => {
    await lab.edit(RATE, "const lr = 2e-3");
    await shows(TWICE, "0.004");
    assertEquals(await lab.output(TWICE).locator(".jp-OutputArea-output").allInnerTexts(), [
      "rate 0.002\n",
      "0.004",
    ]);
    await shows(TRAINING, 'Stale: "lr" changed, and this cell calls tune.');
    await lab.output(TRAINING).getByRole("button", { name: "Run" }).click();
    await lab.output(TRAINING).locator("img").waitFor();
  });

  await test.step("during that training and after a reload, outputs follow the slider", async () => {
    await save(() => lab.choose("File", "Save Notebook"));
    await rank.fill("30");
    await lab.output(1).locator('input[value="30"]').waitFor();
    await shows(SIZE, "23040");
    page.once("dialog", (dialog) => dialog.accept());
    await page.reload();
    await shows(SIZE, "23040"); // The file has 1536.
    await lab.output(1).locator('input[value="30"]:enabled').fill("3");
    await shows(SIZE, "2304");
    await chartOfRank(3);
    await page.getByText("Deno | Busy").waitFor();
  });

  await test.step("deleting the training's cell stops it at once, and blocks what read it", async () => {
    await page.locator(".jp-CodeCell .jp-InputPrompt").nth(TRAINING).click();
    await page.keyboard.type("dd");
    await shows(STEPS - 1, 'Blocked: "run" is no longer defined.');
    await page.getByText("Deno | Idle").waitFor();
  });

  await test.step("after a restart, a control says to run the cells before it is touched", async () => {
    await lab.choose("Kernel", "Restart Kernel…");
    await page.getByRole("button", { name: /Restart$/ }).last().click();
    await shows(1, "The kernel has restarted: run the cells again");
    assert(await lab.output(1).locator("input").isDisabled());
  });
});
