/** A catalogue method on plain vectors whose gradient has a closed form, so that long runs cost little. */
import type { Values } from "../../base/algebra.ts";
import { yieldToEventLoop } from "../../base/pace.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { LazyStored } from "../../methods/core/lazy_tensor.ts";
import type { Estimator, Stepper } from "../../methods/core/parts.ts";
import { State } from "../../methods/core/state.ts";
import { resolveMethod } from "../../methods/resolve.ts";
import { functionWorkshop, VectorModel } from "../../train/minimize/problem.ts";

/** What to run. The vectors are the parameters "x.0", "x.1" and so on. */
export interface VectorSettings {
  method: string;
  options?: Record<string, unknown>;
  start: readonly Values[];
  /** The loss's gradient for each vector, in place of backpropagation. */
  gradient(vectors: Float32Array[]): Values[];
  steps: number;
  seed?: number;
  signal?: AbortSignal;
}

const copyOf = async (tensor: Tensor): Promise<Float32Array> => (await tensor.data<"float32">()).slice();

/** The method's own schedule and optimiser take the steps. */
export class VectorRun implements Disposable {
  readonly state: State = new State();
  readonly #model: VectorModel;
  #stepper?: Stepper;
  #taken = 0;

  constructor(readonly settings: VectorSettings) {
    this.#model = new VectorModel(settings.start.map((vector) => Float32Array.from(vector)), settings.method);
  }

  /** Copies of the vectors as they are now. */
  vectors(): Promise<Float32Array[]> {
    return Promise.all(this.#model.parameters.map(({ tensor }) => copyOf(tensor)));
  }

  /** A copy of one tensor of the method's state. */
  kept(name: string): Promise<Float32Array> {
    return copyOf(this.state.tensors.get(name)!);
  }

  /** Takes `count` more steps, by default all that are left. */
  async advance(count: number = this.settings.steps - this.#taken): Promise<void> {
    this.#stepper ??= await this.#start();
    for (const end = this.#taken + count; this.#taken < end; this.#taken++) {
      await yieldToEventLoop();
      this.settings.signal?.throwIfAborted();
      await this.#stepper.step(this.#taken);
    }
  }

  [Symbol.dispose](): void {
    this.state[Symbol.dispose]();
    this.#model[Symbol.dispose]();
  }

  #start(): Promise<Stepper> {
    const { options, gradient, steps, seed = 0 } = this.settings, model = this.#model, { parameters } = model;
    const estimate: Estimator = async ({ trainable }) => {
      const gradients = gradient(await this.vectors());
      return {
        loss: 0,
        forEach: (sink) =>
          trainable.forEach((parameter) =>
            tf.tidy(() => {
              const values = tf.tensor1d(new Float32Array(gradients[parameters.indexOf(parameter)]));
              sink(parameter, new LazyStored(parameter.shape, values));
            })
          ),
      };
    };
    const method = { ...resolveMethod(this.settings.method, options), estimate };
    const context = functionWorkshop(() => 0, { model, state: this.state }, { method, steps, seed });
    return method.schedule({
      ...context,
      stepFor: (index, trainable, purpose, _examples, first = 0) => ({
        ...context.stepFor(index, trainable, purpose),
        index: index - first,
      }),
    });
  }
}
