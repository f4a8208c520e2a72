/** The options of the attention map. Their names start with "map", so that none is taken by a companion's. */
import { TunebookError } from "../../base/errors.ts";
import { choice, flag, type Options, real, whole } from "../../base/options.ts";
import type { Attention } from "../../models/layers.ts";

/** The map's settings. */
export interface MapOptions {
  mapHeads: number;
  mapRank: number;
  mapWindow: number;
  mapScale: number;
  mapPlacement: "leading" | "trailing";
  mapStart: "zero" | "gaussian";
  mapPositions: boolean;
  mapForm: "low-rank" | "full";
  mapFusion: "added" | "logits" | "softmax";
}

/** Their descriptions. */
export const MAP_OPTIONS: Options<MapOptions> = {
  mapHeads: whole(0, "The maps h_s in a layer, a divisor of its heads; 0 for one for each head", { min: 0 }),
  mapRank: whole(2, "The rank r of each map", { min: 1, max: 4096 }),
  mapWindow: whole(128, "The positions n that a map covers", { min: 1, max: 8192 }),
  mapScale: real(1 / 16, "The factor s on the map; the paper has 1/255 on GLUE, for 20 epochs", { above: 0 }),
  mapPlacement: choice(
    ["leading", "trailing"],
    "A longer sequence gets the map on its first n tokens, or on its last n, which rules out a key-value cache",
  ),
  mapStart: choice(["zero", "gaussian"], "Start from the pretrained model, or with both factors Gaussian"),
  mapPositions: flag(true, "Whether the position term is added to the factors; false is the ablation ¬P"),
  mapForm: choice(["low-rank", "full"], "Two factors, or a free n × n map, which is the ablation ¬L"),
  mapFusion: choice(
    ["added", "logits", "softmax"],
    "Add the map to the probabilities; or to the logits (¬N); or add its softmax to the probabilities (¬S)",
  ),
};

/** The shapes of the tensors that one layer's map trains. */
export function mapShapes(
  { name, shape: { heads } }: Pick<Attention, "name" | "shape">,
  { mapHeads, mapRank, mapWindow, mapForm }: MapOptions,
): number[][] {
  const maps = mapHeads || heads;
  if (heads % maps !== 0) {
    let fits = Math.min(maps, heads);
    while (heads % fits !== 0) fits--;
    throw new TunebookError(
      `Cannot share ${maps} maps among the ${heads} heads of "${name}": set "mapHeads" to a divisor, such as ${fits}`,
    );
  }
  if (mapForm === "full") return [[maps, mapWindow, mapWindow]];
  return [[maps, mapWindow, mapRank], [maps, mapRank, mapWindow]];
}
