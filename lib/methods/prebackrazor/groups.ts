/** Which linear layers are pruned, and which of them share an input and so a mask. */
import { TunebookError } from "../../base/errors.ts";
import { Block, FeedForward } from "../../models/blocks.ts";
import { Linear } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import type { Parameter } from "../../models/parameter.ts";
import type { Site } from "../../models/site.ts";

/** The sites that read one tensor: queries, keys and values; a feed-forward network's first layers; or one layer. */
export function readersIn({ sites }: Model): { readers: Site[]; width: number }[] {
  const shared = sites.filter((site) => site instanceof Block).flatMap(({ layers }) => {
    const { query, key, value, feedForward } = layers, { gate, up } = feedForward.layers;
    return [[query, key, value], gate ? [gate, up, feedForward] : [up, feedForward]];
  });
  const grouped = new Set<Site>(shared.flat());
  const alone = sites.filter((site) => site instanceof Linear && site.role && !grouped.has(site));
  return [...shared, ...alone.map((site) => [site])]
    .map((readers) => ({ readers, width: (readers[0] as Linear).inputs }));
}

/** A site's own layer, and the factors of its adapters. Those as wide as its input, such as LoRA's A, read it. */
function layersAt(site: Site): Site[] {
  const factors = site.adapters.flatMap(({ children = [] }) => children);
  return site instanceof FeedForward ? factors : [site, ...factors];
}

/** The trained layers in groups that read one input. Heads, embeddings and norms are trained as usual. */
export function layerGroups(model: Model, trainable: readonly Parameter[]): Linear[][] {
  const trained = new Set(trainable);
  const groups = readersIn(model).map(({ readers, width }) =>
    readers.flatMap(layersAt).filter((site) => site instanceof Linear)
      .filter(({ weight, groups, inputs }) => trained.has(weight) && groups === 1 && inputs === width)
  ).filter(({ length }) => length > 0);
  if (groups.length > 0) return groups;
  throw new TunebookError(
    `Cannot prune what "${model.name}" saves: no dense linear layer below its head is trained; train with full or lora`,
  );
}
