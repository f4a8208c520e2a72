/** One step's draw from one set of arms: the columns of an input, or the weights of a model. */
import { Random } from "../../base/random.ts";
import { tf } from "../../gpu/tf.ts";
import type { Step } from "../core/parts.ts";
import { drawArms, updateProbabilities } from "./bandit.ts";
import { drawnShare, type PreBackRazorOptions } from "./options.ts";

/** Which arms are active. It depends on the seed and the state, and never on the batch. */
export interface Draw {
  /** The set S, in rising order. */
  readonly active: Int32Array;
  /** The probability with which each of them was drawn. */
  readonly chances: Float32Array;
  /** Tells the bandit each active arm's ‖g‖². Only this changes the state. */
  commit(squares: ArrayLike<number>): void;
}

/** The ending of the names under which the state holds the bandit's probabilities. */
export const PROBABILITIES = ".probabilities";

/** That of a draw that lasts: each active arm's probability, and zero for the rest. */
export const DRAWN = ".drawn";

/** Draws from `arms` arms, whose state is kept under `name`. */
export async function draw(
  name: string,
  arms: number,
  step: Step,
  options: PreBackRazorOptions,
): Promise<Draw> {
  const { state, index, seed } = step, { redrawEvery, sampling } = options, share = drawnShare(options);
  const read = (ending: string): Promise<Float32Array> | undefined =>
    state.tensors.get(name + ending)?.data<"float32">();

  const lasting = index % redrawEvery > 0 ? await read(DRAWN) : undefined;
  if (lasting) {
    const active = Int32Array.from(lasting.keys()).filter((d) => lasting[d] > 0);
    return { active, chances: lasting.filter((chance) => chance > 0), commit: () => {} };
  }
  const p = await read(PROBABILITIES) ?? new Float32Array(arms).fill(share);
  const active = drawArms(p, new Random(seed, "arms", name));
  return {
    active,
    chances: Float32Array.from(active, (d) => p[d]),
    commit(squares): void {
      if (redrawEvery > 1) {
        const drawn = new Float32Array(arms);
        for (const d of active) drawn[d] = p[d];
        state.set(name + DRAWN, tf.tensor1d(drawn));
      }
      if (sampling !== "bandit") return;
      const next = updateProbabilities(p, active, squares, share * arms, options);
      state.set(name + PROBABILITIES, tf.tensor1d(Float32Array.from(next)));
    },
  };
}
