/** Gradient checkpointing: a block keeps only its input, and is run again when the backward pass reaches it. */
import { owned } from "../../gpu/memory.ts";
import { needsGradient, Tape, withGradient } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Parameter } from "../../models/parameter.ts";
import { parametersIn, Pass, type PassOptions } from "../../models/site.ts";
import { recordingPass } from "./recording.ts";

/** As {@link recordingPass}, with each block recorded as one operation. Dropout's masks are seeded, and so repeat. */
export const checkpointingPass: typeof recordingPass = (tape, trainable, receive, options = {}) => {
  const isTrained = (parameter: Parameter): boolean => trainable.has(parameter);
  const hook: PassOptions["hook"] = (site, input, rows, pass) => {
    const x = input as Tensor;
    if (site.kind !== "block" || !needsGradient(x) && !parametersIn([site]).some(isTrained)) {
      return site.forward(pass, input, rows);
    }
    // The tape records only what depends on a watched tensor, and the lowest trained block's input is not one.
    const weights = tf.scalar(0);
    tape.watch(weights, () => {});
    return withGradient({ x, weights }, () => new Pass(options).run(site, input, rows), (wanted) => ({
      save: { x },
      backward(dy, saved): { x?: Tensor } {
        using inner = new Tape();
        const found: Tensor[] = [], again = recordingPass(inner, trainable, receive, options);
        using _ = owned(found);
        if (wanted.x) inner.watch(saved.x, (dx) => found.push(tf.keep(dx.clone())));
        inner.backward(inner.record(() => again.run(site, saved.x as typeof input, rows)), dy);
        return { x: found[0]?.clone() };
      },
    }));
  };
  return recordingPass(tape, trainable, receive, { ...options, hook });
};
