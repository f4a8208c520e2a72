/** What a model's `generation_config.json` says about writing text. */
import type { Checkpoint } from "./checkpoint.ts";
import { Config } from "./config.ts";

function configOf({ name, companions }: Checkpoint): Config {
  return new Config(name, companions?.generation ?? {}, [], "generation_config.");
}

/** The tokens that end a text. */
export function stopIds(checkpoint: Checkpoint): unknown[] {
  return [checkpoint.config.eos_token_id, checkpoint.companions?.generation?.eos_token_id].flat();
}

/** The temperature that the model's makers advise, or 0 if they do not sample. */
export function advisedTemperature(checkpoint: Checkpoint): number {
  const config = configOf(checkpoint);
  return config.flag("do_sample", false) && config.take("temperature") !== 0
    ? config.positive("temperature", 1)
    : 0;
}

/**
 * Applies `repetition_penalty`, `top_k`, `top_p` and `min_p` to logits that are to be sampled at this temperature,
 * after the tokens `ids`. Those that may not be drawn become −∞. At a temperature of 0 nothing changes.
 */
export function narrowed(
  checkpoint: Checkpoint,
  logits: Float32Array,
  ids: readonly number[],
  temperature: number,
): Float32Array {
  if (temperature === 0 || !checkpoint.companions?.generation) return logits;
  const config = configOf(checkpoint), result = logits.slice();
  const share = (key: string, off: number): number =>
    (config.take(key) ?? off) === off ? off : config.positive(key);
  const penalty = share("repetition_penalty", 1), topP = share("top_p", 1), minP = share("min_p", 0);
  // As in `transformers`, a model that samples and names no `top_k` has 50.
  const topK = config.whole("top_k", config.flag("do_sample", false) ? 50 : 0, 0);
  for (const id of new Set(ids)) result[id] *= result[id] < 0 ? penalty : 1 / penalty;
  if (topK === 0 && topP >= 1 && minP === 0) return result;

  const sorted = result.toSorted().reverse(), last = sorted[Math.min(topK || Infinity, sorted.length) - 1];
  const weights = Float64Array.from(
    sorted.filter((logit) => logit >= last),
    (logit) => Math.exp((logit - sorted[0]) / temperature),
  );
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  let kept = 1;
  for (let before = weights[0]; kept < weights.length && before < topP * total && weights[kept] >= minP;) {
    before += weights[kept++];
  }
  return result.map((logit) => logit < sorted[kept - 1] ? -Infinity : logit);
}
