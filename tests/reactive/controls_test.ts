import { assert, assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { DOMParser } from "linkedom";
import { TunebookError } from "../../lib/base/errors.ts";
import { button, checkbox, numberInput, select, slider } from "../../lib/cells/controls/mod.ts";
import { DISPLAY, type MimeBundle } from "../../lib/cells/kernel/bundle.ts";
import { nodeNamed } from "../../lib/cells/reactive/graph.ts";
import { cell } from "../../lib/cells/reactive/mod.ts";

function pageOf(name: string) {
  const view = nodeNamed(name).view as unknown as { [DISPLAY](): MimeBundle };
  return new DOMParser().parseFromString(
    `<html><body>${view[DISPLAY]()["text/html"]}</body></html>`,
    "text/html",
  );
}

Deno.test("a control refuses a value it cannot hold, and keeps its own", () => {
  const rank = slider("rank", { min: 1, max: 32, value: 8 });
  for (const value of [0, 33, 2.5, NaN, "4", undefined]) {
    assertThrows(() => rank.set(value as number), TunebookError, "a number from 1 up to 32 in steps of 1");
  }
  assertThrows(() => slider("rank", { min: 1, max: 4, value: 9 }), TunebookError, "not 9");
  assertEquals(rank.value, 8);
  const method = select("method", { options: ["lora", "bora"] });
  assertThrows(() => method.set("borra" as never), TunebookError, 'did you mean "bora"?');
  assertThrows(() => checkbox("flag").set(1 as never), TunebookError, "true or false");
  assertThrows(() => numberInput("number").set(Infinity), TunebookError, "takes a number");
});

Deno.test("settings that make no control are refused", () => {
  assertThrows(() => slider("bad", { min: 2, max: 1 }), TunebookError, "min below max");
  assertThrows(() => slider("bad", { min: 0, max: 1, scale: "log" }), TunebookError, "above 0");
  assertThrows(() => slider("bad", { min: 0, max: 1, stp: 1 } as never), TunebookError, 'mean "step"');
  assertThrows(() => select("bad", { options: [] }), TunebookError, "something to choose");
});

Deno.test("every stop of a logarithmic slider is valid, and the middle one is the geometric mean", async () => {
  for (const [min, max, middle] of [[1e-5, 1e-1, 1e-3], [1, 100, 10]]) {
    const rate = slider("rate", { min, max, scale: "log" });
    const stops = JSON.parse(pageOf("rate").querySelector("input")!.getAttribute("data-readouts")!);
    assertEquals([stops[0], stops[(stops.length - 1) / 2], stops.at(-1)], [min, middle, max]);
    for (const stop of stops) await rate.set(stop);
  }
});

Deno.test("each click recomputes, and setting the same value does not", async () => {
  const [again, size] = [button("again"), numberInput("size", { value: 2 })];
  let runs = 0;
  await cell("sample", { again, size }, () => ++runs).get();
  await again.click();
  await size.set(2);
  assertEquals([runs, again.value], [2, 1]);
});

Deno.test("with no server, a control shows its value and the code that sets it, and has no script", () => {
  slider("depth", { min: 1, max: 6, value: 3 });
  const page = pageOf("depth");
  assertEquals(page.querySelector("output")!.textContent, "3");
  assertStringIncludes(page.querySelector("small")!.textContent!, "await depth.set(3)");
  assert(page.querySelector("input[disabled]") && !page.querySelector("script"));
});

Deno.test("names, labels and options stay text", () => {
  const markup = '"></option></script><img src=x onerror=alert(1)>';
  for (
    const define of [
      () => select(markup, { options: [markup] }),
      () => button(markup),
      () => checkbox(markup),
    ]
  ) {
    define();
    assertEquals(pageOf(markup).querySelectorAll("img").length, 0);
    assertEquals(pageOf(markup).querySelector("span")!.textContent, markup);
  }
});
