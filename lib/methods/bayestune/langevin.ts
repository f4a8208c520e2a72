/** The chain over weights θ and scales λ (Equation 5, in the optimiser's form of §5.1), and the mean λ̂. */
import { AddNoise, stream } from "../../gpu/noise.ts";
import { NO_LIMIT } from "../../gpu/ops/floored.ts";
import {
  AverageOfShift,
  AverageScale,
  LaplaceGradients,
  type LogTable,
  type ScaleForm,
} from "../../gpu/ops/laplace.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { Parameter } from "../../models/parameter.ts";
import { LazyStored, type LazyTensor } from "../core/lazy_tensor.ts";
import type { Optimizer, Step } from "../core/parts.ts";
import { anchorOf } from "../core/sparse/stages.ts";
import type { State } from "../core/state.ts";
import { conditionalTable } from "./conditional.ts";
import type { LangevinOptions } from "./options.ts";

/** It keeps θ̄, λ and λ̂ in the state. */
export class Langevin {
  readonly #form: ScaleForm;
  #table?: LogTable;

  constructor(readonly options: LangevinOptions, readonly optimizer: Optimizer, readonly state: State) {
    this.#form = { log: options.scales === "log", floor: options.scaleFloor };
  }

  /** The stored λ, or its logarithm, borrowed. */
  scale({ name, shape }: Parameter): Tensor {
    const { initialScale } = this.options;
    return this.state.tensor(
      `${name}.scale`,
      () => tf.fill(shape, this.#form.log ? Math.log(initialScale) : initialScale),
    );
  }

  /** λ̂, borrowed. It stays zero for a parameter that the loss does not depend on. */
  mean({ name, shape }: Parameter): Tensor {
    return this.state.tensor(`${name}.scale_mean`, () => tf.fill(shape, 0));
  }

  /** Moves θ and λ along −∇J/N̂ and noise. `scaleIndex` counts the steps that λ has taken. Call it in a tidy. */
  move(parameter: Parameter, gradient: LazyTensor, step: Step, scaleIndex: number): void {
    const { priorShape: alpha, priorRate: beta, dataSize, driftLimit, scaleRate } = this.options;
    if (parameter.role === "head") return this.#descend(parameter, gradient.dense(), step); // it has no prior
    const [ofWeight, ofScale] = tf.tidy(() =>
      LaplaceGradients({
        weight: parameter.tensor,
        anchor: anchorOf(parameter, this.state),
        scale: this.scale(parameter),
        gradient: gradient.dense(),
      }, { ...this.#form, alpha, beta, limit: driftLimit || NO_LIMIT, gain: 1 / dataSize })
    );
    this.#descend(parameter, ofWeight, step);

    // While λ is lent out it has one holder, so that it is updated in place. Weight decay is not for it.
    const name = `${parameter.name}.scale`;
    const scale = new Parameter(name, tf.reshape(this.scale(parameter), [-1]), parameter.role);
    this.state.delete(name);
    try {
      this.#descend(scale, ofScale, { ...step, rate: scaleRate, index: scaleIndex });
    } finally {
      this.state.set(name, tf.reshape(scale.tensor, parameter.shape));
      scale.dispose();
    }
  }

  /** Algorithm 1's λ̂ ← (1 − ζ)·λ̂ + ζ·λ, where ζ = 1/(`earlier` samples + 1). */
  collect(parameter: Parameter, earlier: number): void {
    const { scales, priorShape, priorRate } = this.options,
      mean = this.mean(parameter),
      share = 1 / (earlier + 1);
    const next = scales === "conditional"
      ? AverageOfShift({ mean, weight: parameter.tensor, anchor: anchorOf(parameter, this.state) }, {
        table: this.#table ??= conditionalTable(priorShape, priorRate),
        share,
      })
      : AverageScale({ mean, scale: this.scale(parameter) }, { ...this.#form, share });
    this.state.set(`${parameter.name}.scale_mean`, next);
  }

  /** With η = 2·rate/N̂, a plain step turns this noise on the gradient into γ·√η·ξ. It frees `gradient`. */
  #descend(parameter: Parameter, gradient: Tensor, step: Step): void {
    const { noiseDiscount, dataSize } = this.options, { name, shape } = parameter;
    const base = tf.reshape(gradient, shape), scale = noiseDiscount * Math.sqrt(2 / (dataSize * step.rate));
    gradient.dispose();
    const noisy = scale > 0
      ? AddNoise({ base }, { ...stream(step.seed, `langevin ${name}`), shape, scale, overwrite: true })
      : base;
    tf.tidy(() => this.optimizer.update(parameter, new LazyStored(shape, noisy), step));
    tf.dispose([base, noisy]);
  }
}
