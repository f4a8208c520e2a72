/** What the two streams and the scoring pass hold, for the planner. */
import { WordHead } from "../../models/heads/words.ts";
import type { Costs, PassStage } from "../core/footprint.ts";
import { chosenCount } from "./choice.ts";
import { SCORING_PARTS } from "./estimator.ts";
import type { ShareOptions, TokenSeekOptions } from "./options.ts";
import { blocksOf, HEAD_ROWS } from "./scores.ts";
import { recomputesKeys } from "./streams.ts";

/** A step saves what a pass over k tokens does, and the context of the others; U adds what inference holds. */
export const TOKENSEEK_COSTS: Costs<ShareOptions & Partial<TokenSeekOptions>> = {
  passes(options, usual, { model, sequences, tokens }) {
    const count = chosenCount(options.tokenShare, tokens), rest = sequences * (tokens - count);
    if (rest === 0) return [usual(sequences, tokens)];
    const blocks = blocksOf(model), whole = sequences * tokens * blocks[0].layers.key.inputs;
    const step = usual(sequences, count).map((stage, i): PassStage => {
      const block = blocks[i - 1], head = model.roots[i];
      if (!block) {
        const words = head instanceof WordHead ? head.output.outputs : 0;
        const chunk = words / Math.min(32, Math.ceil(words / 128)) || 0;
        return {
          ...stage,
          working: Math.max(stage.working + 2 * whole, words ? 4 * whole + rest * chunk : 0),
        };
      }
      const { key, feedForward: { layers: { gate, up } } } = block.layers;
      const context = recomputesKeys(block, options.ditchedKeys) ? key.inputs : 2 * key.outputs;
      const saved = stage.saved > 0 ? stage.saved + rest * context : 0;
      // The stem's output, the block's input and all keys and values stay alive while U is in its widest layer.
      const around = (i > 1 ? 2 : 1) * whole + 2 * sequences * tokens * key.outputs;
      const ditched = rest * ((block.wiring.normFirst ? 3 : 2) * key.inputs + (gate ? 3 : 2) * up.outputs);
      return { ...stage, saved, working: Math.max(stage.working, around + ditched - saved) };
    });
    const { tokenChoice = "random", gradientWeight = 0, scoreDepth = 1 } = options;
    if (tokenChoice === "random" || tokenChoice === "first" || gradientWeight === 0) return [step];
    const some = Math.ceil(sequences / SCORING_PARTS), stages = usual(some, tokens);
    const scoring = [
      ...stages.slice(1, -1).slice(-scoreDepth),
      usual(1, Math.min(HEAD_ROWS, some * tokens)).at(-1)!,
    ];
    return [step, scoring.map((stage) => ({ ...stage, gradients: 0 }))];
  },
};
