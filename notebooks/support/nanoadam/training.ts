/** What the comparison's runs do along the way: Figures 12c, 17 and 18. */
import { median } from "../../../lib/base/statistics.ts";
import type { TuneSettings } from "../../../lib/train/job.ts";
import { train } from "../../../lib/train/train.ts";
import { isQuick, type Scale } from "../small_scale.ts";
import type { Trainer } from "../tuned.ts";

/** One rate that was tried, scored on the validation examples. */
export interface Trial {
  method: string;
  learningRate: number;
  loss: number;
}

/** A trainer for `tuned` that lists the trials of its search. */
export function keepingTrials({ validation }: Scale): { trainer: Trainer; trials: Trial[] } {
  const trials: Trial[] = [];
  const trainer: Trainer = async (settings, observer) => {
    const run = await train(settings, observer), learningRate = run.options.learningRate as number;
    if (settings.data === validation) trials.push({ method: run.method, learningRate, loss: run.after.loss });
    return run;
  };
  return { trainer, trials };
}

/** A moment of a run. */
export interface Trace {
  method: string;
  step: number;
  /** The share of all weights that differ from the pretrained ones. */
  changed: number;
  /** The median of η/(√V̂ + ε) over the entries that have moments. */
  effectiveRate: number;
  stateBytes: number;
}

/** Trains once with AdamW or NanoAdam, and looks at the weights and moments every few steps. */
export async function traced({ model, data }: Scale, settings: TuneSettings): Promise<Trace[]> {
  const rows: Trace[] = [], few = { ...data, test: data.test.slice(0, 2) };
  let start: Float32Array[];
  await train({ ...settings, model, data: few, evaluateEvery: 0, ...isQuick() && { steps: 1 } }, {
    async onProgress(
      { method, history: { length: step } },
      { session: { stepper, state, method: { values } } },
    ) {
      if (step % 6 > 0 && step > 1 || step === rows.at(-1)?.step) return;
      const now = await Promise.all(stepper.trainable.map(({ tensor }) => tensor.data<"float32">()));
      if (step === 0) return void (start = now.map((weights) => weights.slice()));
      let [changed, all] = [0, 0];
      now.forEach((weights, p) => {
        for (let i = 0; i < weights.length; i++) changed += +(weights[i] !== start[p][i]);
        all += weights.length;
      });
      const squares: number[] = [], { learningRate, beta2, adamEpsilon } = values as Record<string, number>;
      for (const [name, tensor] of state.tensors) {
        const moments = name.endsWith(".exp_avg_sq") ? await tensor.data() : [];
        for (let i = 0; i < moments.length; i += 101) squares.push(moments[i] / (1 - beta2 ** step));
      }
      const effectiveRate = learningRate / (Math.sqrt(median(squares)) + adamEpsilon);
      rows.push({ method, step, changed: changed / all, effectiveRate, stateBytes: state.bytes });
    },
  });
  return rows;
}
