import { sum } from "../../base/statistics.ts";
import { count, formatBytes, formatPercent } from "../charts/format.ts";
import { oneLine } from "../markup.ts";
import { table } from "./table.ts";
import { card, heading, note, View } from "./view.ts";

export interface ModelOutline {
  name: string;
  architecture: string;
  parameters: readonly { name: string; shape: readonly number[] }[];
}

const LAYER_NUMBER = /(?<=^|\.)\d+(?=\.)/;

function size(parameters: ModelOutline["parameters"]): number {
  return sum(parameters, ({ shape }) => shape.reduce((product, length) => product * length, 1));
}

/** "layer.{0–5}.weight" for the same parameter of several layers. */
function foldedName(names: readonly string[]): string {
  if (names.length === 1) return names[0];
  const layers = names.map((name) => Number(LAYER_NUMBER.exec(name)?.[0])).sort((a, b) => a - b);
  const unbroken = layers.at(-1)! - layers[0] === layers.length - 1;
  return names[0].replace(LAYER_NUMBER, `{${unbroken ? `${layers[0]}–${layers.at(-1)}` : layers}}`);
}

/** A model's parameters, with those that repeat from layer to layer on one line. */
export function modelView({ name, architecture, parameters }: ModelOutline): View {
  const total = size(parameters);
  const groups = Map.groupBy(parameters, ({ name, shape }) => `${name.replace(LAYER_NUMBER, "*")} ${shape}`);
  const listing = table([...groups.values()], {
    columns: [
      { label: "Parameter", value: (group) => foldedName(group.map(({ name }) => name)) },
      { label: "Shape", align: "right", value: ([{ shape }]) => shape.join(" × ") || "scalar" },
      { label: "Values", value: size },
      { label: "Share", value: (group) => size(group) / total, format: formatPercent },
    ],
  });
  const context = `${architecture} · ${count(total, "value")} in ${count(parameters.length, "tensor")} · ${
    formatBytes(4 * total)
  } as float32`;
  return new View(
    card([heading(name), note(context), listing.html]),
    [oneLine(name), oneLine(context), "", listing].join("\n"),
  );
}
