/** Which tokens of a text make its vector, as Sentence Transformers' config says. */
import type { Checkpoint } from "./checkpoint.ts";
import { Config } from "./config.ts";

/**
 * The mean of the tokens, or one of them.
 *
 * @internal
 */
export type Pooling = "mean" | "first" | "last";

/** The flag of each, and its name in configs that have one `pooling_mode`. */
const MODES = {
  mean: ["pooling_mode_mean_tokens", "mean"],
  first: ["pooling_mode_cls_token", "cls"],
  last: ["pooling_mode_lasttoken", "lasttoken"],
} as const;

/** All of them. */
export const POOLINGS = Object.keys(MODES) as Pooling[];

/** The pooling that a model was trained with. Without a config it is the mean. */
export function poolingOf({ name, companions }: Checkpoint): Pooling {
  const values = companions?.pooling ?? {}, config = new Config(name, values, [], "1_Pooling.");
  const flags = Object.keys(values).filter((key) =>
    key.startsWith("pooling_mode_") && config.flag(key, false)
  );
  const named = [config.take("pooling_mode") ?? []].flat(),
    [mode = "mean", ...more] = named.length > 0 ? named : flags;
  const pooling = POOLINGS.find((pooling) => MODES[pooling].some((spelling) => spelling === mode));
  if (pooling && more.length === 0) return pooling;
  return config.refuse(
    named.length > 0 ? "pooling_mode" : flags.at(pooling ? -1 : 0)!,
    `only one of the mean, the first token and the last is supported, so choose with the model option "pooling"`,
  );
}

/** The config that says so. */
export function poolingConfig(pooling: Pooling): Record<string, unknown> {
  return Object.fromEntries(POOLINGS.map((one) => [MODES[one][0], one === pooling]));
}
