/** Run All gives the same outputs on Deno's own kernel and on the `tunebook` kernel, with cell ids and without. */
import { assertEquals, assertStringIncludes } from "@std/assert";
import { join } from "node:path";
import { executeNotebook } from "../../lib/cli/jupyter/execute.ts";
import { type Kernel, testJupyter } from "../support/kernel.ts";
import { notebookOf, scratchFolder } from "../support/lab.ts";
import { Sheet } from "./sheet.ts";

const cellsFrom = (root: string) => [
  `import { cell, lineChart, slider, tune } from "${root}/mod.ts"; import { TINY_MLP } from "${root}/tests/support/tiny.ts"`,
  "const visits: string[] = []; function scaled(x: number) { return x * definedLater }",
  "visits.push('once'); enum Kind { A, B }; console.log('kind', Kind.B); await Deno.jupyter.display(Deno.jupyter.md`*a*`)",
  "const definedLater = 3;",
  "{ scaled: scaled(2), visits }",
  "const order = slider('order', { min: 1, max: 8, value: 2 })",
  "const doubled = cell('doubled', { order }, ({ order }) => (console.log('from', order), 2 * order))",
  "await order.set(4)",
  "lineChart([{ x: 1, y: order.value }, { x: 2, y: await doubled.get() }], { x: 'x', y: 'y' })",
  "(await tune({ ...TINY_MLP, method: 'lora', steps: 3, options: { rank: order.value }, quiet: true })).after.loss",
];

interface SavedCell {
  outputs: { output_type: string; text?: string[]; data?: Record<string, string[]> }[];
}

export async function checkRunAll(kernel: Kernel): Promise<void> {
  const folder = await scratchFolder();
  using _ = { [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }) };
  const source = join(folder, "source.ipynb");
  Deno.writeTextFileSync(source, notebookOf(cellsFrom("../..")));
  const jupyter = await testJupyter();
  const [stock, reactive] = await Promise.all([jupyter.stockEnv, jupyter.env].map(async (stockEnv, index) => {
    const target = join(folder, `${index}.ipynb`);
    assertEquals(await executeNotebook({ ...jupyter, stockEnv }, source, { target }), undefined);
    return JSON.parse(Deno.readTextFileSync(target)).cells as SavedCell[];
  }));
  assertEquals(reactive, stock);
  assertStringIncludes(JSON.stringify(stock), '{ scaled: 6, visits: [ \\"once\\" ] }');

  await using sheet = new Sheet(kernel);
  const sent = cellsFrom(".").map((code, index) => sheet.send(String(index), code));
  await Promise.all(sent.map(({ done }) => done));
  const joined = (data: object) =>
    Object.fromEntries(Object.entries(data).map(([type, text]) => [type, [text].flat().join("")]));
  assertEquals(
    sent.map(({ outputs }) => outputs.map(({ type, data }) => [type, data])),
    stock.map(({ outputs }) =>
      outputs.map(({ output_type, text, data }) => [output_type, joined(data ?? { "text/plain": text })])
    ),
  );
}
