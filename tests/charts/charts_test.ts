import {
  assert,
  assertEquals,
  assertFalse,
  assertLess,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { Buffer } from "node:buffer";
import { inflateSync } from "node:zlib";
import { TunebookError } from "../../lib/base/errors.ts";
import { axis } from "../../lib/cells/charts/axis.ts";
import { paretoFront } from "../../lib/cells/charts/costs.ts";
import { formatBytes, formatDuration, formatNumber } from "../../lib/cells/charts/format.ts";
import {
  barChart,
  heatMap,
  lineChart,
  measuredVsPredicted,
  plot,
  spectrum,
  trainingCurves,
} from "../../lib/cells/charts/mod.ts";
import * as Plot from "../../lib/cells/charts/observable.ts";
import { thin } from "../../lib/cells/charts/numbers.ts";
import { curves } from "../../lib/cells/charts/training.ts";
import { fakeRun } from "./fixtures.ts";

function withLosses(losses: number[], seed = 0) {
  const run = fakeRun("a", seed, losses.length);
  return { ...run, history: run.history.map((record, i) => ({ ...record, loss: losses[i] })) };
}

Deno.test("seeds make a mean and a range, and a stopped seed counts as far as it went", () => {
  const [[{ name, points }]] = curves([withLosses([4, 2, 1]), withLosses([2, 1], 1)], { x: "forwardPasses" });
  assertEquals(name, "a (2 seeds)");
  assertEquals(points, [{ x: 2, y: 3, low: 2, high: 4 }, { x: 4, y: 1.5, low: 1, high: 2 }, { x: 6, y: 1 }]);
});

Deno.test("a method run twice with one seed is not averaged", () => {
  assertEquals(curves([withLosses([1]), withLosses([2])], {})[0].map(({ name }) => name), ["a", "a (2)"]);
});

Deno.test("smoothing is a centred average, and the caption says so", () => {
  const [series, { caption }] = curves([withLosses([0, 3, 6, 0, 0])], { smooth: 3 });
  assertEquals(series.at(-1)!.points.map(({ y }) => y), [1.5, 3, 3, 2, 0]);
  assertStringIncludes(caption!, "over 3 steps");
});

Deno.test("a run that diverges is drawn up to there, and the step is named", () => {
  const chart = trainingCurves([withLosses([1, 2, NaN, NaN])]);
  assertStringIncludes(chart.svg, "the loss was NaN at step 3");
  assertEquals(chart.svg.match(/<circle/g)?.length, 2);
});

Deno.test("thinning keeps the ends, a spike and a gap", () => {
  const points = Array.from(
    { length: 10_000 },
    (_, x) => ({ x, y: x === 4321 ? 9 : x === 7777 ? NaN : x % 2 }),
  );
  const kept = thin(points, 100).map(({ x }) => x);
  assertLess(kept.length, 110);
  for (const x of [0, 4321, 7777, 9999]) assert(kept.includes(x));
});

Deno.test("100,000 steps make a small chart", () => {
  assertLess(trainingCurves([fakeRun("a", 0, 100_000)]).svg.length, 12_000);
});

Deno.test("the Pareto front leaves out what is beaten or not finite", () => {
  const points = [[3, 9], [1, 5], [2, 5], [1, 4], [0, NaN], [4, 8]].map(([x, y]) => ({ x, y }));
  assertEquals(paretoFront(points), [{ x: 1, y: 5 }, { x: 3, y: 9 }]);
});

Deno.test("every axis has distinct labels on at least two ticks", () => {
  for (
    const values of [[0], [5], [1e-17], [0.99999, 1.00001], [1, 1 + 1e-15], [3, 19], [1e-30, 1e30], [
      2e9,
      3e9,
    ]]
  ) {
    for (const log of [false, true]) {
      const { ticks, tickFormat } = axis(values, { log }, 6);
      assert(
        ticks.length >= 2 && new Set(ticks.map(tickFormat)).size === ticks.length,
        `${values}: ${ticks}`,
      );
    }
  }
});

Deno.test("a spectrum shows exact zeros, and negative values on a linear scale", () => {
  assertStringIncludes(String(spectrum({ a: [0, 1] })), "Values below 1e-6");
  assertFalse(spectrum({ a: [0, 1] }).svg.includes("left out"));
  assertStringIncludes(String(spectrum({ a: new Float32Array([-1, 2]) })), "a: 2 at 1, -1 at 2");
});

Deno.test("a blank value is a gap and not a zero", () => {
  assertStringIncludes(
    lineChart([{ x: 1, y: null }, { x: 2, y: 3 }], { x: "x", y: "y" }).svg,
    "1 point left out",
  );
});

Deno.test("a stack is labelled with its total", () => {
  const rows = [{ c: "a", s: "p", v: 120 }, { c: "a", s: "q", v: 3 }];
  assertStringIncludes(barChart(rows, { category: "c", value: "v", series: "s", stack: true }).svg, ">123<");
});

Deno.test("a raster has the right pixels with no browser canvas", () => {
  const { svg } = plot({
    color: { range: ["red", "blue"] },
    marks: [Plot.raster([0, 1], { width: 2, height: 1 })],
  });
  const png = Buffer.from(/base64,([^"]+)/.exec(svg)![1], "base64");
  assertEquals([...inflateSync(png.subarray(png.indexOf("IDAT") + 4, -16))], [
    0,
    255,
    0,
    0,
    255,
    0,
    0,
    255,
    255,
  ]);
});

Deno.test("Plot.plot draws marks of every family, with their legends", async () => {
  const rows = Array.from(
    { length: 30 },
    (_, i) => ({ x: i % 6, y: (i * 7) % 11, day: new Date(i * 864e5) }),
  );
  const marks = [
    Plot.rectY(rows, Plot.binX({ y: "count" }, { x: "y" })),
    Plot.boxX(rows, { x: "y", y: "x" }),
    Plot.line(rows, { x: "day", y: "y", marker: "arrow", tip: true }),
    Plot.density(rows, { x: "x", y: "y", fill: "density" }),
    Plot.contour({ x1: 0, x2: 1, y1: 0, y2: 1, width: 8, height: 8, fill: (x: number, y: number) => x * y }),
    Plot.dot(rows, { x: "x", y: "y", opacity: "y" }),
    Plot.tree(["a/b", "a/c"]),
    Plot.waffleY([3, 4], { x: ["a", "b"] }),
  ];
  for (const mark of marks) {
    const chart = Plot.plot({ color: { legend: true }, opacity: { legend: true }, marks: [mark] });
    assert(/aria-label="(rect|bar|line|density|contour|dot|waffle)"/.test(chart.svg));
    await chart.png({ scale: 0.1 });
  }
});

Deno.test("a specification's own background is painted", () => {
  assertStringIncludes(plot({ style: { background: "navy" }, marks: [Plot.frame()] }).svg, 'fill="navy"');
});

Deno.test("a user's own document is neither used nor changed", () => {
  const spec = { color: { legend: true }, marks: [Plot.cellX([1, 2])] };
  const before = plot(spec).svg;
  const document = Object.freeze({});
  Object.assign(globalThis, { document });
  try {
    assertEquals(plot(spec).svg, before);
    assert(Reflect.get(globalThis, "document") === document);
  } finally {
    Reflect.deleteProperty(globalThis, "document");
  }
});

Deno.test("charts save as SVG and PNG, and refuse other names", async () => {
  const folder = await Deno.makeTempDir();
  try {
    const chart = spectrum({ a: [2, 1] });
    await chart.save(`${folder}/new/a.svg`);
    await chart.save(`${folder}/a.PNG`);
    assertEquals(await Deno.readTextFile(`${folder}/new/a.svg`), chart.svg);
    const width = Number(/width="(\d+)"/.exec(chart.svg)![1]);
    assertEquals(Buffer.from(await Deno.readFile(`${folder}/a.PNG`)).readUInt32BE(16), 2 * width);
    await assertRejects(() => chart.save(`${folder}/a.pdf`), TunebookError, ".svg or .png");
    await assertRejects(() => chart.save(`${folder}/a.PNG/b.svg`), TunebookError, "Cannot save");
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
});

Deno.test("a PNG has its text", async () => {
  const [one, other] = await Promise.all(["a", "b"].map((title) => plot({ title }).png({ scale: 1 })));
  assertFalse(Buffer.from(one).equals(other));
});

Deno.test("bad input is named, with the nearest fix", () => {
  const runs = [fakeRun("a")];
  assertThrows(() => trainingCurves(runs, { y: "acuracy" }), TunebookError, 'did you mean "accuracy"');
  assertThrows(() => trainingCurves(runs, { x: "second" as never }), TunebookError, 'did you mean "seconds"');
  assertThrows(() => lineChart([{ rank: 1 }], { x: "rank", y: "rnak" as never }), TunebookError, '"rank"');
  assertThrows(() => heatMap([[1, 2], [3]]), TunebookError, "row 1");
  assertThrows(() => heatMap([[1]], { rows: ["a", "b"] }), TunebookError, "1 row and 2 names");
  assertThrows(() => plot(Plot.frame() as never), TunebookError, "pass a specification");
});

Deno.test("numbers round into the next unit", () => {
  assertEquals([999_999, 0, 91e6].map(formatBytes), ["1 MB", "0 B", "91 MB"]);
  assertEquals([59.7, 3725].map(formatDuration), ["1 min 0 s", "1 h 2 min"]);
  assertEquals([1.23456e-7, 73728, -Infinity].map((value) => formatNumber(value)), [
    "1.235e-7",
    "73,728",
    "-∞",
  ]);
});

Deno.test("every swept value on a log axis has its label", () => {
  const points = [4, 8, 64, 700].map((x) => ({ series: "a", x, measured: 1 }));
  const { svg } = measuredVsPredicted({ title: "", x: { label: "", log: true }, y: { label: "" }, points });
  for (const { x } of points) assertStringIncludes(svg, `>${x}<`);
});

Deno.test("every tick of a log axis has its label, across and up", () => {
  const { svg } = lineChart([{ x: 0.004, y: 5 }, { x: 1, y: 1000 }], {
    x: "x",
    y: "y",
    xLog: true,
    yLog: true,
  });
  for (const label of ["0.005", "0.05", "0.5", "5", "50", "500"]) assertStringIncludes(svg, `>${label}<`);
});

Deno.test("a bar chart has its series in one order, whatever that of the rows", () => {
  const rows = [["x", "a", 1], ["x", "b", 2], ["y", "a", 3], ["y", "b", 4]] as const;
  const drawn = (order: number[]) =>
    barChart(order.map((i) => ({ row: rows[i] })), {
      category: ({ row }) => row[0],
      series: ({ row }) => row[1],
      value: ({ row }) => row[2],
      stack: true,
    }).svg;
  assertEquals(drawn([0, 1, 3, 2]), drawn([0, 1, 2, 3]));
});
