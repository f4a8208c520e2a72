/** LoRaDA's two modules on a whole model, and what they cost. */
import { TunebookError } from "../../base/errors.ts";
import { FeedForward } from "../../models/blocks.ts";
import { Attention } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import { parametersIn, type Site } from "../../models/site.ts";
import { withDropout } from "../core/dropout.ts";
import type { Addition, Costs, Workload } from "../core/footprint.ts";
import { type Adaptation, type Part, part } from "../core/parts.ts";
import { inTurn } from "../core/plug_in.ts";
import { headParameters } from "../core/targets.ts";
import { PARALLEL_OPTIONS, ParallelAdapter, type ParallelOptions } from "./feed_forward.ts";
import { AttentionMap } from "./map.ts";
import { MAP_OPTIONS, type MapOptions, mapShapes } from "./options.ts";

function sitesOf<Kind extends Site>(model: Model, kind: new (...parts: never[]) => Kind): Kind[] {
  const sites = model.sites.filter((site): site is Kind => site instanceof kind);
  if (sites.length > 0) return sites;
  throw new TunebookError(
    `Cannot adapt "${model.name}": it has no transformer blocks; use a method such as lora`,
  );
}

/** A map on every attention layer. Attached after a prefix, it covers the text's keys and not the prefix's. */
export const attentionMaps: Part<Adaptation, MapOptions> = part(MAP_OPTIONS, (options) => (model, seed) => {
  const added = sitesOf(model, Attention).flatMap((site) => {
    if (options.mapFusion === "logits" && site.adapters.length > 0) {
      throw new TunebookError(
        `Cannot add the map to the logits of "${site.name}", which has another adapter: change "mapFusion"`,
      );
    }
    if (options.mapFusion === "logits" && (site.shape.reach !== undefined || site.shape.cap)) {
      throw new TunebookError(
        `Cannot add the map to the logits of "${site.name}", which has a window, a cap or relative positions: change "mapFusion"`,
      );
    }
    const adapter = new AttentionMap(site, options, seed);
    site.adapters.push(adapter);
    return adapter.parameters;
  });
  return [...added, ...headParameters(model)];
});

/** An adapter beside every feed-forward network. */
export const parallelAdapters: Part<Adaptation, ParallelOptions> = part(
  PARALLEL_OPTIONS,
  (options) => (model, seed) => {
    const added = sitesOf(model, FeedForward).flatMap((site) => {
      const adapter = new ParallelAdapter(site, options, seed);
      site.adapters.push(adapter);
      return parametersIn(adapter.children);
    });
    return [...added, ...headParameters(model)];
  },
);

/** Both. */
export const mapsAndAdapters: Part<Adaptation, MapOptions & ParallelOptions> = part(
  { ...MAP_OPTIONS, ...PARALLEL_OPTIONS },
  (options) => inTurn(parallelAdapters.create(options), attentionMaps.create(options)),
);

function mapAdditions(options: MapOptions, { model, sequences, tokens }: Workload): Addition[] {
  return sitesOf(model, Attention).map((site) => {
    const trains = mapShapes(site, options), { heads, headSize } = site.shape, { mapFusion } = options;
    const slots = mapFusion === "logits" ? tokens : Math.min(tokens, options.mapWindow);
    const spread = sequences * slots * heads * headSize;
    const weights = slots ** 2 * (mapFusion === "added" ? trains[0][0] : sequences * heads);
    return {
      site,
      trains,
      savesInput: false,
      savedFloats: weights + spread * (mapFusion === "logits" ? 3 : 1),
      workingFloats: 2 * spread,
    };
  });
}

function parallelAdditions({ adapterRank, dropout }: ParallelOptions, workload: Workload): Addition[] {
  const rows = workload.sequences * workload.tokens;
  return sitesOf(workload.model, FeedForward).map((site) => {
    const { up } = site.layers, trains = [[adapterRank, up.inputs], [up.inputs, adapterRank]];
    return { site, ...withDropout({ trains, savedFloats: 2 * rows * adapterRank }, dropout, up, rows) };
  });
}

/** The factors, the map, and the values laid out under it. */
export const MAP_COSTS: Costs<MapOptions> = {
  trains: (options, workload) => ({ additions: mapAdditions(options, workload) }),
};

/** The two layers, and each token's bottleneck before and after its activation. */
export const PARALLEL_COSTS: Costs<ParallelOptions> = {
  trains: (options, workload) => ({ additions: parallelAdditions(options, workload) }),
};

/** Both. */
export const MAP_AND_PARALLEL_COSTS: Costs<MapOptions & ParallelOptions> = {
  trains: (options, workload) => ({
    additions: [...parallelAdditions(options, workload), ...mapAdditions(options, workload)],
  }),
};
