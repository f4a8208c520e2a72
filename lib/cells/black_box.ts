/** Learning a prompt through a service as a notebook wants it: under Stop. */
import type { PromptRun } from "../train/black_box/record.ts";
import { type PromptSettings, tunePrompt as run } from "../train/black_box/tune_prompt.ts";
import { interruptible } from "./kernel/interrupt.ts";

export type { Prompt, PromptQuery, PromptService } from "../methods/zo_pog/service.ts";
export { type ModelService, modelService } from "../train/black_box/model_service.ts";
export { PromptError, type PromptRun } from "../train/black_box/record.ts";
export {
  type PromptSettings,
  scorePrompt,
  type ScoreSettings,
  type ServiceSettings,
} from "../train/black_box/tune_prompt.ts";

/**
 * Learns a prompt for a model that only answers with losses, within a budget of queries. A spent budget, Stop or an
 * aborted signal returns the run, a failed query throws a `PromptError` that holds it, and `resume` goes on.
 *
 * @example
 * ```ts
 * import { tunePrompt } from "./black_box.ts";
 *
 * const service = {
 *   vocabulary: [0, 1, 2],
 *   losses: ({ prompts }: { prompts: readonly { tokens: number[] }[] }) =>
 *     Promise.resolve(prompts.map(({ tokens }) => tokens.filter((id) => id !== 2).length)),
 * };
 * const { prompt } = await tunePrompt({ service, examples: ["A text"], method: "bdpl", budget: 200 });
 * ```
 */
export function tunePrompt<Item>(settings: PromptSettings<Item>): Promise<PromptRun> {
  return interruptible((signal) => run({ ...settings, signal }), settings?.signal);
}
