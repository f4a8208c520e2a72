/**
 * Per-layer updates: each tensor takes its step as soon as the backward pass has completed its gradient, which is
 * then freed. The pass reads no weight after that point, so the step is the one that plain backpropagation takes.
 */
import { flag } from "../../base/options.ts";
import { mean, sum } from "../../base/statistics.ts";
import { owned } from "../../gpu/memory.ts";
import { Dot } from "../../gpu/ops/update.ts";
import { Tape } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Parameter } from "../../models/parameter.ts";
import { Pass } from "../../models/site.ts";
import { backprop } from "../core/backprop.ts";
import type { Entry } from "../core/entry.ts";
import type { LazyStored } from "../core/lazy_tensor.ts";
import { DivergedError, finite } from "../core/objective.ts";
import { type Estimator, type Part, part, type Step } from "../core/parts.ts";
import { Gradients, recordingPass } from "../core/recording.ts";

type Sink = (parameter: Parameter, gradient: LazyStored) => void;

/** A forward pass with a finite loss, whose backward pass is yet to run. */
async function recorded(
  { objective, trainable, seed }: Step,
): Promise<{ loss: number; backward(sink: Sink): void } & Disposable> {
  const tape = new Tape(), gradients = new Gradients();
  // A tied table is both looked up and multiplied by, and its gradient comes in as many parts.
  const readWhole = new Set<Parameter>(), awaited = new Map<Parameter, number>();
  const expect = (parameter: Parameter, parts: number): number =>
    awaited.set(parameter, (awaited.get(parameter) ?? 0) + parts).get(parameter)!;
  let spend: Sink, losses: Tensor | undefined;
  const { options } = recordingPass(tape, new Set(trainable), (parameter, gradient) => {
    const complete = expect(parameter, -1) === 0;
    if (complete && !gradients.has(parameter)) return spend(parameter, gradient);
    gradients.add(parameter, gradient);
    if (complete) gradients.spend(parameter, (sum) => spend(parameter, sum));
  }, { dropoutSeed: seed });
  const pass = new Pass({
    ...options,
    read(parameter): Tensor | undefined {
      if (!readWhole.has(parameter)) expect(parameter, 1);
      readWhole.add(parameter);
      return options.read!(parameter);
    },
    readRows(parameter, rows): Tensor | undefined {
      expect(parameter, 1);
      return options.readRows!(parameter, rows);
    },
  });
  const release = (): void => {
    tape[Symbol.dispose]();
    gradients[Symbol.dispose]();
    losses?.dispose();
  };
  try {
    const output = losses = tape.record(() => objective.forward(pass));
    return {
      loss: mean(finite(await output.data() as Float32Array)),
      backward(sink): void {
        spend = sink;
        objective.counts.backwardPasses++;
        tf.tidy(() => tape.backward(output, tf.fill(output.shape, 1 / output.size)));
        for (const parameter of [...gradients.keys()]) {
          gradients.spend(parameter, (sum) => sink(parameter, sum));
        }
      },
      [Symbol.dispose]: release,
    };
  } catch (error) {
    release();
    throw error;
  }
}

/** The norm of the whole gradient, from passes of its own that keep one number for each tensor. */
async function checkedNorm(step: Step): Promise<number> {
  using measured = await recorded(step);
  const squares: Tensor[] = [];
  using _ = owned(squares);
  measured.backward((_, { values }) => squares.push(tf.keep(Dot({ a: values, b: values }, {}))));
  const found = await Promise.all(squares.map((square) => square.data()));
  const norm = Math.sqrt(sum(found, ([square]) => square));
  if (!Number.isFinite(norm)) throw new DivergedError("gradient's norm", norm);
  return norm;
}

/** Backpropagation that holds one gradient at a time. */
export const perLayer: Part<Estimator, { clip: number; checkGradients: boolean }> = part({
  clip: { ...backprop.options.clip, about: `${backprop.options.clip.about}. A limit doubles the passes` },
  checkGradients: flag(
    false,
    "Run both passes twice, so that a gradient that is not finite is found before any weight moves",
  ),
}, ({ clip, checkGradients }) => {
  const estimate: Estimator = async (step) => {
    const norm = clip > 0 || checkGradients ? await checkedNorm(step) : 0;
    const shrink = clip > 0 && norm > clip ? clip / norm : 1,
      { backward, ...measured } = await recorded(step);
    return {
      ...measured,
      streamed: true,
      forEach: (sink) => backward((parameter, gradient) => sink(parameter, gradient.times(shrink))),
    };
  };
  return estimate;
});

/** Its row in the catalogue. */
export const PER_LAYER_ROWS: Record<string, Entry> = {
  "per-layer": {
    about:
      "Backpropagation that updates each tensor as soon as its gradient is complete, and frees the gradient",
    gradient: perLayer,
    costs: { gradient: () => ({ spendsGradients: true }) },
  },
};
