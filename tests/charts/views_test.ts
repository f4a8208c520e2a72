import { assert, assertEquals, assertFalse, assertStringIncludes } from "@std/assert";
import { parseHTML } from "linkedom";
import * as charts from "../../lib/cells/charts/mod.ts";
import * as Plot from "../../lib/cells/charts/observable.ts";
import { escapeMarkup, html } from "../../lib/cells/markup.ts";
import * as views from "../../lib/cells/views/mod.ts";
import { fakeClaim, fakeRun } from "./fixtures.ts";

function select(source: string, selector: string): { getAttribute(name: string): string }[] {
  return [
    ...(parseHTML(source) as unknown as { document: { querySelectorAll(s: string): [] } }).document
      .querySelectorAll(selector),
  ];
}

/** Every display, with `label` wherever text can go and `size` rows. */
function displays(label: string, size: number): charts.Displayable[] {
  const rows = Array.from({ length: size }, (_, i) => ({ name: label, x: i, y: i }));
  const runs = rows.map(({ x }) => ({ ...fakeRun(label, x, 4), model: label, data: label, backend: label }));
  const points = rows.map(({ x }) => ({ series: label, x, measured: x, predicted: x }));
  const chart = { title: label, x: { label }, y: { label }, points };
  const checks = fakeClaim().checks.map((check) => ({ ...check, description: label }));
  const words = { id: label, label, statement: label, assumptions: label, instance: label, control: label };
  const claim = fakeClaim({ ...words, paper: { title: label, version: label }, checks, charts: [chart] });
  const titles = { title: label, subtitle: label, caption: label };
  const mark = Plot.text(rows, {
    x: "x",
    y: "name",
    text: "name",
    fill: "name",
    title: "name",
    href: "name",
  });
  return [
    charts.plot({ ...titles, ariaLabel: label, color: { legend: true }, marks: [mark] }),
    charts.trainingCurves(runs, titles),
    charts.measuredVsPredicted(chart),
    charts.spectrum({ [label]: rows.map(({ y }) => y) }, titles),
    charts.heatMap(rows.map(({ y }) => [y]), { ...titles, rows: rows.map(() => label), valueLabel: label }),
    charts.memoryBreakdown(runs, titles),
    charts.accuracyVsCost(runs, titles),
    charts.lineChart(rows, { ...titles, x: "x", y: "y", series: "name" }),
    charts.scatterChart(rows, { ...titles, x: "x", y: "y", label: "name" }),
    charts.barChart(rows, { ...titles, category: "name", value: "y", series: "name" }),
    charts.highlightTokens(rows.map(({ y }) => ({ token: label, score: y })), titles),
    charts.graphChart(rows.map(() => ({ name: label, dependencies: [label], state: label })), titles),
    views.progressView(runs, titles),
    views.table(rows.map(() => ({ [label]: label, nested: { label } })), titles),
    views.runTable(runs, titles),
    views.runView(runs),
    views.verdictCard(claim),
    views.verdictTable(rows.map(() => claim)),
    views.modelView({
      name: label,
      architecture: label,
      parameters: rows.map(() => ({ name: label, shape: [2] })),
    }),
  ];
}

const HOSTILE = `"'><img onerror=a>&\x1b[2J\0\r\ud800\uffff\u202e`;

Deno.test("a hostile label stays text in every form of every display", async () => {
  for (const display of displays(HOSTILE, 2)) {
    const bundle = display.bundle();
    for (const form of Object.values(bundle)) {
      assertFalse([..."\x1b\0\r\uffff\u202e"].some((character) => form.includes(character)));
      assert(form.isWellFormed());
    }
    assertStringIncludes(bundle["text/plain"], "<img onerror=a>");
    assertEquals(select(bundle["text/html"], "[onerror], script, style, svg").length, 0);
    if (display instanceof charts.Chart) {
      assertFalse(display.svg.includes("<img"));
      assertStringIncludes(display.svg, "&lt;img onerror=a&gt;");
      await display.png({ scale: 0.1 });
    }
  }
});

Deno.test("every display copes with no rows and with one, in a notebook and a terminal", () => {
  for (const display of [...displays("a", 0), ...displays("a", 1)]) {
    const bundle = Reflect.get(display, Symbol.for("Jupyter.display")).call(display);
    assertEquals(bundle["text/plain"], Deno.inspect(display));
    const everything = Object.values(bundle).join().replace(/base64,[^"]+/g, "");
    assertFalse(/NaN|undefined|Infinity/.test(everything), String(display));
  }
});

Deno.test("the html template escapes values and keeps markup", () => {
  assertEquals(escapeMarkup(`<&"'😀\x07`), "&lt;&amp;&quot;&#39;😀␇");
  assertEquals(String(html`${["<", html`<br>`, 0, false, undefined]}`), "&lt;<br>0");
});

Deno.test("a table lines up wide characters, marks blanks and says what it left out", () => {
  const rows = [{ name: "日本", n: 1200 }, { name: "a\nb" }, { name: "c", n: 1 }];
  assertEquals(String(views.table(rows, { limit: 2 })).split("\n"), [
    "name      n",
    "────  ─────",
    "日本  1,200",
    "a b       –",
    "The first 2 of 3 rows.",
  ]);
});

Deno.test("progress is one line, with the time left of the run under way", () => {
  const partial = { ...fakeRun("b", 0, 40), plannedSteps: 160 }; // 8 steps a second
  const line = String(views.progressView([fakeRun("a"), partial]));
  assert(/^b \(2 of 2\) █{4}░{12} 40\/160 · loss [\d.]+ · 15 s left$/.test(line), line);
  assert(views.progressLine([partial], { stopped: true }).endsWith("stopped"));
  assert(views.progressLine([fakeRun("a")]).endsWith("done in 25 s"));
});

Deno.test("a stopped run says how far it got", () => {
  assertStringIncludes(String(views.runView({ ...fakeRun("a", 0, 40), plannedSteps: 160 })), "40 of 160");
});

Deno.test("a card says what was run, and when the record or the control failed", () => {
  assertStringIncludes(String(views.verdictCard(fakeClaim())), "consistent with");
  assertStringIncludes(String(views.verdictCard(fakeClaim())), "The method's own code");
  const checks = [{
    ...fakeClaim().checks[0],
    measured: 1.000002,
    predicted: 1,
    tolerance: 1e-9,
    met: false,
  }];
  const failed = fakeClaim({
    kind: "mathematics",
    verdict: "inconclusive",
    ok: false,
    controlRejected: false,
    checks,
  });
  for (const words of ["Mathematics", "(holds) was not reproduced", "Control (not rejected)", "1.000002"]) {
    assertStringIncludes(String(views.verdictCard(failed)), words);
  }
});

Deno.test("an untestable claim never counts as reproduced", () => {
  const results = [fakeClaim(), fakeClaim({ ok: false }), fakeClaim({ verdict: "untestable" })];
  assertStringIncludes(
    String(views.verdictTable(results)),
    "1 of 2 recorded verdicts reproduced. 1 claim untestable.",
  );
});

Deno.test("a model's layers fold into one line", () => {
  const parameters = [0, 1, 2].map((layer) => ({ name: `layer.${layer}.weight`, shape: [4, 5] }));
  const text = String(views.modelView({ name: "m", architecture: "a", parameters }));
  assertStringIncludes(text, "60 values in 3 tensors");
  assertStringIncludes(text, "layer.{0–2}.weight");
});

Deno.test("a report has no script and refers to nothing outside itself", () => {
  const content = [HOSTILE, ...displays(HOSTILE, 1)];
  const page = views.htmlReport({
    title: HOSTILE,
    intro: HOSTILE,
    sections: [{ title: HOSTILE, content }, { title: "b", content: [] }],
  });
  assertEquals(select(page, "script, link, [onerror]").length, 0);
  const targets = select(page, "[src], [href]").map((node) =>
    node.getAttribute("src") ?? node.getAttribute("href")
  );
  assert(targets.length > 13 && targets.every((target) => /^(#|data:image\/svg\+xml;base64,)/.test(target)));
});
