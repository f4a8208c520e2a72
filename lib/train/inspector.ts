/** Looking inside a model that a method has been started on, without changing either. */
import { lookUp, TunebookError } from "../base/errors.ts";
import { checked, checkKeys, COUNT } from "../base/options.ts";
import { Random } from "../base/random.ts";
import { isRecord } from "../base/schemas.ts";
import type { Example } from "../data/dataset.ts";
import { AsyncScope } from "../gpu/async_scope.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import { backpropagate, type BackpropOptions } from "../methods/core/backprop.ts";
import { isMergeable } from "../methods/core/merge.ts";
import type { Estimate, Step } from "../methods/core/parts.ts";
import { State } from "../methods/core/state.ts";
import type { LayerInfo } from "../methods/define/definition.ts";
import { describeMethod, type Method, resolveMethod } from "../methods/resolve.ts";
import { Linear } from "../models/layers.ts";
import { loadWatched } from "../models/load.ts";
import type { Model } from "../models/model.ts";
import { Pass } from "../models/site.ts";
import { contextOf, type Session } from "./session.ts";
import type { RunConfig } from "./settings.ts";

/** The batch that something is measured on. */
export interface BatchChoice {
  /** By default the batch that the run's next step would take. */
  examples?: readonly Example[];
}

/** Whose estimate of the gradient is wanted. */
export interface EstimateChoice extends BatchChoice {
  /** A method such as "agzo", for the weights that the run trains. By default the run's own. */
  method?: string;
  /** Its options, such as `epsilon`. */
  options?: Record<string, unknown>;
  /** Draws other noise. By default the noise is that of the run's next step. */
  seed?: number;
}

/** A model under training, lent to a callback. The tensors that the callback gets or makes are freed when it ends. */
export interface Inspector {
  /** The run's method, or its label. */
  readonly method: string;
  /** The run's seed. */
  readonly seed: number;
  /** The steps taken so far. */
  readonly step: number;
  /** The model's linear layers in order, each with the name of its matrix among the weights and gradients. */
  readonly layers: readonly (LayerInfo & { weightName: string })[];
  /** Every weight by name, those of adapters included. Their values are not copied. */
  weights(): Record<string, Tensor>;
  /** The batch's true gradient for each trained weight, by backpropagation and without dropout. */
  gradient(choice?: BatchChoice): Promise<Record<string, Tensor>>;
  /** A method's estimate of that gradient. */
  estimate(choice?: EstimateChoice): Promise<Record<string, Tensor>>;
  /** What a linear layer is given for the batch: [rows, inputs], with the tokens of all examples end to end. */
  inputs(layer: string, choice?: BatchChoice): Promise<Tensor>;
  /** A linear layer's matrix, with its adapter merged in, less the base model's: [outputs, inputs]. */
  update(layer: string): Promise<Tensor>;
}

class Tools implements Disposable {
  readonly layers: Record<string, Linear>;
  #base?: Promise<Model>;
  #loaded?: Model;
  #ended = false;

  constructor(readonly config: RunConfig, readonly live: Session, readonly index: number) {
    const layers = live.model.sites.filter((site) => site instanceof Linear);
    this.layers = Object.fromEntries(layers.map((layer) => [layer.name, layer]));
  }

  get session(): Session {
    if (!this.#ended) return this.live;
    throw new TunebookError(
      "Cannot look inside the model after the callback has ended: await each call in it",
    );
  }

  weights(): Record<string, Tensor> {
    return Object.fromEntries(
      this.session.model.parameters.map(({ name, tensor }) => [name, tensor.clone()]),
    );
  }

  async gradient(choice: BatchChoice = {}): Promise<Record<string, Tensor>> {
    checkKeys("setting", choice, ["examples"]);
    const step = this.#step(choice);
    return formed(
      step,
      await backpropagate(
        step,
        0,
        { dropoutSeed: undefined },
        this.session.method.values as Partial<BackpropOptions>,
      ),
    );
  }

  async estimate(choice: EstimateChoice = {}): Promise<Record<string, Tensor>> {
    checkKeys("setting", choice, ["examples", "method", "options", "seed"]);
    const method = this.#method(choice), { schedule, gradient } = method.combination;
    if (schedule !== "descent") {
      throw new TunebookError(
        `Cannot take one estimate from "${schedule}", which decides the whole order of its steps: name a method such as "mezo"`,
      );
    }
    using state = new State();
    if (gradient === this.session.method.combination.gradient) {
      this.session.state.tensors.forEach((tensor, name) => state.set(name, tensor.clone()));
      state.values = structuredClone(this.session.state.values);
    }
    const usual = this.#step(choice, method, state);
    const seed = choice.seed === undefined
      ? usual.seed
      : new Random(checked("seed", COUNT, choice.seed), "estimate").seed();
    const step = { ...usual, seed };
    await method.estimate.prePass?.(step);
    return formed(step, await method.estimate(step));
  }

  inputs(name: string, choice: BatchChoice = {}): Tensor {
    checkKeys("setting", choice, ["examples"]);
    const layer = lookUp("linear layer", name, this.layers),
      { objective } = this.#step(choice),
      seen: Tensor[] = [];
    const pass = new Pass({
      hook(site, input, rows, pass): Tensor {
        if (site as unknown === layer) seen.push(tf.keep((input as Tensor).clone()));
        return site.forward(pass, input, rows);
      },
    });
    try {
      tf.tidy(() => void objective.forward(pass));
      if (seen.length > 0) return tf.concat(seen);
      throw new TunebookError(
        `Cannot read the inputs of "${name}": it does not run as a layer; name another`,
      );
    } finally {
      tf.dispose(seen);
    }
  }

  async update(name: string): Promise<Tensor> {
    const layer = lookUp("linear layer", name, this.layers), { weight, adapters } = layer;
    if (!await isMergeable(layer)) {
      throw new TunebookError(
        `Cannot give the update of "${name}": no change of weights does what its adapter does; read weights()`,
      );
    }
    const base = this.session.stepper.trainable.includes(weight) ? await this.#baseModel() : undefined;
    const start = base?.parameters.find((parameter) => parameter.name === weight.name);
    if (base && !start) {
      throw new TunebookError(
        `Cannot give the update of "${name}", which is a part of an adapter: name the layer that it adapts`,
      );
    }
    return tf.tidy(() =>
      adapters.reduce(
        (sum, adapter) => tf.add(sum, adapter.weightChange!()),
        start ? tf.sub(weight.tensor, start.tensor) : tf.zeros(weight.shape),
      )
    );
  }

  [Symbol.dispose](): void {
    this.#ended = true;
    this.#loaded?.[Symbol.dispose]();
  }

  /** Training keeps no copy of the starting weights, so they are read again. */
  #baseModel(): Promise<Model> {
    const { model, data, modelOptions, seed } = this.config;
    return this.#base ??= loadWatched(model, data, { ...modelOptions, seed }).then((base) =>
      this.#loaded = base
    );
  }

  /** Made anew, since an estimator may remember what it has seen. */
  #method({ method: name, options }: EstimateChoice): Method {
    const { method, definitions, options: own } = this.config;
    if (name === undefined) return resolveMethod(method, { ...own, ...options }, definitions?.rows);
    // Defaults such as ε depend on what is trained.
    const { trains } = this.session.method.combination, alone = describeMethod(name);
    const joins = alone.combination.trains === "full" && !alone.words.includes("full") &&
      !alone.words.includes(trains);
    const row = this.session.method.rows[trains];
    return joins && !row.gradient && !row.step && !row.schedule
      ? resolveMethod(`${name}+${trains}`, options, { [trains]: row })
      : resolveMethod(name, options);
  }

  /** The next step, with counts and a state of its own. */
  #step({ examples }: BatchChoice, method = this.session.method, state = new State()): Step {
    const given = examples ?? this.config.data.train;
    if (!Array.isArray(given) || given.length === 0 || !given.every(isRecord)) {
      throw new TunebookError(
        'Cannot make a batch: give "examples", such as some of those in loadData(…).train. A saved run holds none',
      );
    }
    const { model, stepper, method: { values: { batchSize } } } = this.session;
    const counts = { forwardPasses: 0, backwardPasses: 0 };
    const own = { ...method, values: { ...method.values, batchSize } };
    const context = contextOf(this.config, { model, state, counts, method: own }, examples);
    return context.stepFor(this.index, stepper.trainable);
  }
}

/** Every trained weight's gradient in full; zeros where the estimate has none. */
function formed({ trainable }: Step, estimate: Estimate): Record<string, Tensor> {
  const kept = new Map<string, Tensor>();
  try {
    estimate.forEach(({ name }, gradient) => void kept.set(name, tf.keep(gradient.dense())));
    return Object.fromEntries(
      trainable.map(({ name, shape }) => [name, kept.get(name)?.clone() ?? tf.zeros(shape)]),
    );
  } finally {
    tf.dispose([...kept.values()]);
    estimate[Symbol.dispose]?.();
  }
}

/** Lends a session that has taken `step` steps to `look`. Of its tensors, only those that it returns outlive it. */
export async function lookInside<T>(
  config: RunConfig,
  session: Session,
  step: number,
  look: (inside: Inspector) => T | Promise<T>,
): Promise<T> {
  using tools = new Tools(config, session, step);
  using scope = new AsyncScope();
  const added = new Set(
    session.model.sites.flatMap(({ adapters }) => adapters).flatMap((one) => one.children ?? []),
  );
  const layers = Object.values(tools.layers).filter((layer) => !added.has(layer));
  const result = await scope.run(() =>
    look({
      method: config.label,
      seed: config.seed,
      step,
      layers: layers.map(({ name, role, inputs, outputs, weight }) => ({
        name,
        role,
        inputs,
        outputs,
        weightName: weight.name,
      })),
      weights: () => tools.weights(),
      gradient: (choice) => tools.gradient(choice),
      estimate: (choice) => tools.estimate(choice),
      inputs: (layer, choice) => Promise.try(() => tools.inputs(layer, choice)),
      update: (layer) => tools.update(layer),
    })
  );
  scope.release(result);
  return result;
}
