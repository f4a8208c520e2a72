import { assert, assertAlmostEquals, assertEquals, assertFalse, assertLess } from "@std/assert";
import * as Plot from "@observablehq/plot";
import { Buffer } from "node:buffer";
import { packed } from "../../lib/cells/charts/hover.ts";
import { draw } from "../../lib/cells/charts/plot.ts";
import { seriesBlocks } from "../../lib/cells/charts/series.ts";
import { seriesStyle } from "../../lib/cells/charts/theme.ts";
import { Markup } from "../../lib/cells/markup.ts";
import { GALLERY } from "./fixtures.ts";

const ROWS = [{ kind: "a", size: 1, side: "left" }, { kind: "b", size: 3, side: "right" }];

function drawn(spec: Plot.PlotOptions) {
  const { spots, content } = draw(spec).blocks.at(-1)!;
  return { spots: spots!, svg: (content as unknown[]).filter((part) => part instanceof Markup).join("") };
}

Deno.test("a spot lies on its mark, in a facet too, and names its values", () => {
  const { spots, svg } = drawn({
    marks: [Plot.dot(ROWS, { x: "size", y: "size", fx: "side", fill: "kind" })],
  });
  const dots = [
    ...svg.matchAll(/translate\(([\d.]+),0\)"[^<]*>(?:<g[^>]*>)*<circle cx="([\d.]+)" cy="([\d.]+)"/g),
  ];
  assertEquals(spots.map(({ text }) => text), ["size: 1, kind: a", "size: 3, kind: b"]);
  assertEquals(dots.length, 2);
  dots.forEach(([, facet, x, y], index) => {
    assertAlmostEquals(spots[index].x, Number(facet) + Number(x), 1);
    assertAlmostEquals(spots[index].y, 6 + Number(y), 1);
  });
});

Deno.test("a bar's spot is the whole bar", () => {
  const { spots, svg } = drawn({ marks: [Plot.barY(ROWS, { x: "kind", y: "size" })] });
  const [, height, width] = [...svg.matchAll(/<rect height="([\d.]+)" width="([\d.]+)"/g)][1].map(Number);
  assertEquals(spots[1].text, "kind: b, size: 3");
  assertAlmostEquals(spots[1].width, width, 1);
  assertAlmostEquals(spots[1].height, height, 1);
});

Deno.test("the values of many long lines stay small", () => {
  const points = Array.from({ length: 10_000 }, (_, x) => ({ x, y: Math.sin(x) }));
  const series = [0, 1, 2, 3].map((at) => ({
    name: `method ${at}`,
    kind: "line" as const,
    style: seriesStyle(at),
    points,
  }));
  assertLess(packed(seriesBlocks(series, { x: {}, y: {} }).blocks.at(-1)!.spots!).length, 20_000);
});

Deno.test("without a live page a chart has no script and no values, and its dark theme is small", () => {
  for (const drawChart of Object.values(GALLERY)) {
    const chart = drawChart();
    const page = chart.bundle()["text/html"];
    const themed = Buffer.from(/base64,([^"]+)/.exec(page)![1], "base64").toString();
    assertFalse(/<script|data-tunebook/.test(page) || chart.svg.includes("<style"));
    assert(themed.includes("prefers-color-scheme:dark"));
    assertLess(themed.length - chart.svg.length, 400);
  }
});
