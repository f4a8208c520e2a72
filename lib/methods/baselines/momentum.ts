/** The update rules that MeZO is compared with, and those that rebuild their moments from seeds (its Appendix B.2). */
import { real, whole } from "../../base/options.ts";
import type { Stream } from "../../gpu/noise.ts";
import { Adam, AddScaled } from "../../gpu/ops/update.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Parameter } from "../../models/parameter.ts";
import type { Combination, Entry } from "../core/entry.ts";
import { LazyNoise, LazyStored, type LazyTensor } from "../core/lazy_tensor.ts";
import { type Optimizer, type Part, part, type Step } from "../core/parts.ts";
import { type AdamOptions, adamw, decayFactor, sgd, WEIGHT_DECAY } from "./optimizers.ts";

const MOMENTUM = real(0.9, "The share β of the last step that is kept", { min: 0, below: 1 });
const WINDOW = whole(32, "The past steps drawn again to rebuild the moments", { min: 1, max: 4096 });

/** θ ← θ − η·sign(g), value by value. */
export const signSgd: Part<Optimizer, { weightDecay: number }> = part(
  { weightDecay: WEIGHT_DECAY },
  (options) => {
    const plain = sgd.create(options);
    return {
      statePerValue: 0,
      update: (parameter, gradient, step) =>
        plain.update(parameter, new LazyStored(parameter.shape, tf.sign(gradient.dense())), step),
    };
  },
);

/** m ← β·m + g and θ ← θ − η·m, as `torch.optim.SGD` computes it, but with decoupled weight decay. */
export const momentum: Part<Optimizer, { momentum: number; weightDecay: number }> = part(
  { momentum: MOMENTUM, weightDecay: WEIGHT_DECAY },
  (options) => {
    const plain = sgd.create(options);
    return {
      statePerValue: 1,
      update(parameter, gradient, step): void {
        const name = `${parameter.name}.momentum_buffer`, { state } = step;
        const base = state.tensor(name, () => tf.fill(parameter.shape, 0));
        state.set(name, AddScaled({ base, x: base }, { keep: options.momentum, scale: 0, overwrite: true }));
        state.set(name, gradient.addTo(state.tensors.get(name)!, 1, true));
        plain.update(parameter, new LazyStored(parameter.shape, state.tensors.get(name)!), step);
      },
    };
  },
);

type Terms = readonly { stream: Stream; weight: number }[];

/** Notes a gradient's seeds and slopes, and returns the last `window` gradients, newest first. */
function remember(
  { name, shape }: Parameter,
  gradient: LazyTensor,
  { state }: Step,
  window: number,
): LazyNoise[] {
  if (!(gradient instanceof LazyNoise)) throw new TypeError("Only seeded noise can be drawn again");
  const key = `${name}.past`, past = [gradient.terms, ...state.values[key] as Terms[] ?? []].slice(0, window);
  state.values[key] = past;
  return past.map((terms) => new LazyNoise(shape, terms));
}

/** Momentum with no tensor of state. It forgets steps older than its window, whose share is β^window. */
export const replayMomentum: Part<Optimizer, { momentum: number; window: number; weightDecay: number }> =
  part(
    { momentum: MOMENTUM, window: WINDOW, weightDecay: WEIGHT_DECAY },
    (options) => {
      const plain = sgd.create(options);
      return {
        statePerValue: 0,
        update(parameter, gradient, step): void {
          const past = remember(parameter, gradient, step, options.window);
          const terms = past.flatMap((lazy, age) => lazy.times(options.momentum ** age).terms);
          plain.update(parameter, new LazyNoise(parameter.shape, terms), step);
        },
      };
    },
  );

/** AdamW over a window of past steps, whose moments exist for one tensor at a time. */
export const replayAdam: Part<Optimizer, AdamOptions & { window: number }> = part(
  { ...adamw.options, window: WINDOW },
  ({ beta1, beta2, adamEpsilon, weightDecay, window }) => ({
    statePerValue: 0,
    update(parameter, gradient, step): void {
      const past = remember(parameter, gradient, step, window), { rate } = step;
      const blend = (base: Tensor, x: Tensor, keep: number): Tensor =>
        AddScaled({ base, x }, { keep, scale: 1 - keep, overwrite: true });
      let first: Tensor = tf.fill(parameter.shape, 0), second: Tensor = tf.fill(parameter.shape, 0);
      for (const lazy of past.slice(1).reverse()) {
        const old = [first, second];
        [first, second] = tf.tidy(() => {
          const g = lazy.dense();
          return [blend(first, g, beta1), blend(second, tf.mul(g, g), beta2)];
        });
        tf.dispose(old);
      }
      const [weight] = Adam({ weight: parameter.tensor, first, second, gradient: gradient.dense() }, {
        beta1,
        beta2,
        keep: decayFactor(parameter, rate, weightDecay),
        rate: rate / (1 - beta1 ** past.length),
        correction: (1 - beta2 ** past.length) ** -0.5,
        epsilon: adamEpsilon,
      });
      parameter.assign(weight);
    },
  }),
);

/** A step of momentum is 1/(1 − β) times as long as the plain one. */
export const momentumRate = ({ forwardOnly, adapter }: Combination): { learningRate: number } => ({
  learningRate: forwardOnly ? (adapter ? 1e-4 : 3e-6) : adapter ? 3e-3 : 3e-4,
});

/** Their rows in the catalogue. */
export const MOMENTUM_ROWS: Record<string, Entry> = {
  sign: {
    about: "Steps against the sign of each value's gradient",
    step: signSgd,
    defaults: ({ adapter }) => ({ learningRate: adapter ? 5e-4 : 5e-5 }),
  },
  momentum: { about: "Steps against a decaying sum of gradients", step: momentum, defaults: momentumRate },
};
