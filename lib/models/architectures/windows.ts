/** Which blocks attend within a sliding window. */
import type { Config } from "../config.ts";

/** The two values of `layer_types`. */
export const [FULL, SLIDING] = ["full_attention", "sliding_attention"];

/** Whether block i has a window: as `layer_types` says, or else by the architecture's `usual` rule. */
export function readSliding(
  config: Config,
  depth: number,
  usual: (index: number) => boolean,
): (index: number) => boolean {
  const types = config.take("layer_types");
  if (types === undefined) return usual;
  // A longer list is that of a model which the user has cut short.
  if (
    !Array.isArray(types) || types.length < depth || !types.every((type) => type === FULL || type === SLIDING)
  ) {
    config.refuse("layer_types", `expected "${FULL}" or "${SLIDING}" for each of the ${depth} layers`);
  }
  return (index) => types[index] === SLIDING;
}

/** How far back a token sees under `sliding_window`, or nothing if that is off or no text is longer. */
export function readReach(
  config: Config,
  fallback: number | undefined,
  maxTokens: number,
): number | undefined {
  if (config.optional("sliding_window", fallback) === undefined) return undefined;
  const window = config.whole("sliding_window", fallback);
  return window < maxTokens ? window - 1 : undefined;
}
