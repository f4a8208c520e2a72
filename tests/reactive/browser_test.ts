import { assert, assertEquals, assertFalse, assertStringIncludes } from "@std/assert";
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

Deno.test("in JupyterLab", { ignore: skipWhen(NO_CHROMIUM) }, async (test) => {
  await using lab = await Lab.open([...SPECTRUM_CELLS, OTHER_CONTROLS, SUMMARY]);
  const { page } = lab;
  const rank = lab.output(1).locator("input:enabled");
  const chartOfRank = (rank: number) => page.waitForFunction(`${SHOWS_RANK}(${rank})`);
  await lab.runAll();

  await test.step("dragging the rank slider redraws the spectrum in place, during the drag", async () => {
    await chartOfRank(8);
    await rank.hover();
    const { x, y, width, height } = (await rank.boundingBox())!;
    await page.mouse.down();
    await page.mouse.move(x + width, y + height / 2, { steps: 10 });
    await chartOfRank(32);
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

  await test.step("the saved notebook has the latest outputs and not the server's token", async () => {
    const token = JSON.parse((await page.locator("#jupyter-config-data").textContent())!).token;
    const saved = page.waitForResponse((response) =>
      response.request().method() === "PUT" && response.url().includes("test.ipynb")
    );
    await lab.choose("File", "Save Notebook");
    await saved;
    const text = await Deno.readTextFile(join(lab.folder, "test.ipynb"));
    assertStringIncludes(text, "Spectrum at rank 2<");
    assertStringIncludes(text, "rank: 2 (");
    assert(token.length > 20 && !text.includes(token));
  });

  await test.step("after a restart the old control says how to set it in code", async () => {
    await lab.choose("Kernel", "Restart Kernel…");
    const restarted = page.waitForResponse(/\/restart/);
    await page.getByRole("button", { name: /Restart$/ }).last().click();
    await restarted;
    await rank.fill("20");
    await lab.output(1).getByText("await rank.set(2)").waitFor();
  });
});
