/**
 * Algorithm 2 of "Bilevel ZOFO: Bridging Parameter-Efficient and Zeroth-Order Techniques for Efficient LLM
 * Fine-Tuning and Meta-Training". The backbone θ is tuned by forward passes to be good with the best adapter for it.
 * Two adapters are tuned by backpropagation: s follows the lower level's optimum, and p is the one that is used.
 * One step here is one outer iteration. With several tasks (§4.2) each has its own p and s, and θ follows their mean G.
 */
import { TunebookError } from "../../base/errors.ts";
import { Random } from "../../base/random.ts";
import { mean } from "../../base/statistics.ts";
import { tf } from "../../gpu/tf.ts";
import { Linear } from "../../models/layers.ts";
import type { Parameter } from "../../models/parameter.ts";
import { ReleasedWeight } from "../../models/released.ts";
import { adamw, sgd } from "../baselines/optimizers.ts";
import { descend } from "../core/descent.ts";
import {
  type Estimator,
  make,
  type Optimizer,
  type Part,
  type Schedule,
  type Step,
  type Stepper,
  type TrainingContext,
} from "../core/parts.ts";
import { Gradients } from "../core/recording.ts";
import { mezo } from "../mezo/estimator.ts";
import { AdapterCopy } from "./copies.ts";
import { divideLevels, type Levels } from "./levels.ts";
import { backboneOf, BILEVEL_OPTIONS, type BilevelOptions } from "./options.ts";
import { adapterGradient, backboneGradient, type Pair } from "./penalty.ts";

type Settings = BilevelOptions & { learningRate?: number };

/** A started run of the method. */
export class BilevelStepper implements Stepper {
  readonly trainable: Parameter[];
  readonly #probe: Estimator;
  readonly #backboneOptimizer: Optimizer;

  constructor(
    readonly context: TrainingContext,
    readonly settings: Settings,
    readonly adapter: readonly Parameter[],
    readonly backbone: readonly Parameter[],
    readonly tasks: readonly Levels[],
  ) {
    const { epsilon, directions, distribution, difference, backboneStep } = settings;
    this.trainable = [...adapter, ...backbone];
    this.#probe = make(mezo, { epsilon, directions, distribution, difference });
    this.#backboneOptimizer = backboneStep === "adam" ? make(adamw) : make(sgd);
  }

  /** With several tasks the model keeps its starting adapter, which is what a new task meets. */
  useTask(taskName: string): Disposable & { keep(): void } {
    using p = this.#copy("p", taskName);
    return p.wear();
  }

  async step(index: number): Promise<number> {
    const { context: { state, seed, estimate, optimizer }, settings: { penalty, conditionNumber } } = this;
    const drawn = new Random(seed, "tasks", index).shuffled(this.tasks.keys()).slice(
      0,
      this.settings.tasksPerStep,
    );
    // Adam corrects its moments by the number of steps that they have seen.
    const visits = [...state.values.taskVisits as number[] ?? this.tasks.map(() => 0)];
    const pairs = drawn.map((task) => this.#pair(task, index)), losses: number[] = [];
    try {
      for (const [i, task] of drawn.entries()) await this.#innerLoop(pairs[i], task, index, visits[task]);

      // Both gradients are taken at the old θ and p, with the new s.
      const outer: Step = {
        ...pairs[0].upper,
        trainable: this.backbone,
        rate: this.#paced(this.settings.backboneRate, pairs[0].upper) / (1 + conditionNumber),
      };
      const probed = await backboneGradient(outer, pairs, penalty, this.#probe);
      for (const [i, pair] of pairs.entries()) {
        using sum = new Gradients();
        losses.push(await adapterGradient(pair, penalty, estimate, sum));
        const step = {
          ...pair.upper,
          index: visits[drawn[i]]++,
          rate: pair.upper.rate / (1 + conditionNumber),
        };
        for (const parameter of this.adapter) {
          sum.spend(parameter, (gradient) => pair.p.update(optimizer, parameter, gradient, step));
        }
      }

      // Only now, and all at once, does the run change.
      for (const { p, s } of pairs) {
        p.save(this.tasks.length === 1 ? "model" : "store");
        s.save();
      }
      state.values.taskVisits = visits;
      probed?.forEach((parameter, g) => tf.tidy(() => this.#backboneOptimizer.update(parameter, g, outer)));
      return mean(losses);
    } finally {
      for (const { p, s } of pairs) [p, s].forEach((copy) => copy[Symbol.dispose]());
    }
  }

  /** Lines 3 to 7: s ← s − η·∇_s F(θ, s; B), on T fresh batches of D_p. */
  async #innerLoop({ s, upper }: Pair, task: number, index: number, visits: number): Promise<void> {
    const { context: { estimate, optimizer, stepFor }, settings: { innerSteps, innerRate } } = this;
    const rate = this.#paced(innerRate, upper);
    const onCopy: Optimizer = { ...optimizer, update: (...update) => s.update(optimizer, ...update) };
    for (let t = 0; t < innerSteps; t++) {
      const step = stepFor(index * innerSteps + t, this.adapter, `inner ${task}`, this.tasks[task].lower);
      using _ = s.wear();
      await descend({ ...step, index: visits * innerSteps + t, rate }, estimate, onCopy);
    }
  }

  #pair(task: number, index: number): Pair {
    const batch = (level: "upper" | "lower"): Step =>
      this.context.stepFor(index, this.adapter, `${level} ${task}`, this.tasks[task][level]);
    const name = this.tasks[task].task;
    return {
      upper: batch("upper"),
      lower: batch("lower"),
      p: this.#copy("p", name),
      s: this.#copy("s", name),
    };
  }

  #copy(role: "p" | "s", taskName = ""): AdapterCopy {
    return new AdapterCopy(this.adapter, this.context.state, `${role}[${JSON.stringify(taskName)}].`);
  }

  /** Every rate warms up and decays with `learningRate`, and so stops when that is zero. */
  #paced(rate: number, step: Step): number {
    return step.rate === 0 ? 0 : rate * step.rate / (this.settings.learningRate ?? step.rate);
  }
}

/** The schedule. The method's estimator and optimiser serve the two adapters, and never see the backbone. */
export const bilevelZofo: Part<Schedule, BilevelOptions> = {
  options: BILEVEL_OPTIONS,
  create: (settings) => async (context) => {
    const { model, adapt, examples, seed } = context, adapter = await adapt(model, seed);
    const pretrained = adapter.find(({ role }) => role === "backbone" || role === "embedding");
    if (pretrained) {
      throw new TunebookError(
        `Cannot use bilevel-zofo: its adapter would backpropagate into "${pretrained.name}", which is part of ` +
          "the backbone; use lora, prefix or prompt",
      );
    }
    const released = model.sites.find((site) =>
      site instanceof Linear && site.weight instanceof ReleasedWeight
    );
    if (released) {
      throw new TunebookError(
        `Cannot use bilevel-zofo: its adapter takes the place of "${released.name}", which the probes must ` +
          "move; use lora, prefix or prompt",
      );
    }
    const tasks = divideLevels(examples, settings.upperShare, seed);
    return new BilevelStepper(context, settings, adapter, backboneOf(model, settings.embeddings), tasks);
  },
};
