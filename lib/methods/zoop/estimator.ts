/**
 * "Zoop it! Efficient Zero-Order Optimization with Output Perturbation", Algorithm 1. Noise on each module's output,
 * independent for every example, gives one directional derivative α_i for each example from two forward passes.
 * A third, clean pass turns α_i·z into weight gradients by a backward pass that never leaves the module.
 * Zoop-Adam, which the paper does not define, is these gradients given to Adam: "zoop+adamw".
 */
import { TunebookError } from "../../base/errors.ts";
import { choice, names, real, whole } from "../../base/options.ts";
import { mean } from "../../base/statistics.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { AddNoise, noise, type Stream, stream } from "../../gpu/noise.ts";
import { Dot } from "../../gpu/ops/update.ts";
import { Tape } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { countValues, type Parameter } from "../../models/parameter.ts";
import { Pass, type Site } from "../../models/site.ts";
import { LazyStored } from "../core/lazy_tensor.ts";
import { DivergedError, finite } from "../core/objective.ts";
import { type Estimate, type Estimator, type Part, part, type Step } from "../core/parts.ts";
import { checkResolved } from "../core/probe.ts";
import { Gradients, recordingPass } from "../core/recording.ts";
import { findModules, type ModuleOptions, modulePass, type Modules, type Visit } from "./modules.ts";

/** Zoop's settings. */
export interface ZoopOptions extends ModuleOptions {
  epsilon: number;
  draws: number;
  normalize: "tensor" | "module" | "none";
  updates: "auto" | "streamed" | "gathered";
}

/** Up to this share of a model's values, as with adapters, holding every gradient at once costs next to nothing. */
const SMALL_SHARE = 0.05;

/** Whether all gradients are held before any is used, when `trained` of a model's `values` are trained. */
export function gathers(updates: string, trained: number, values: number): boolean {
  return updates === "gathered" || updates === "auto" && trained <= SMALL_SHARE * values;
}

/** Takes a gradient, which it borrows. */
type Receiver = (parameter: Parameter, gradient: LazyStored) => void;

/** What the probes found. */
interface Probes {
  loss: number;
  /** α: [draws][examples] */
  alphas: Float32Array[];
  /** The modules' runs in one pass. */
  visits: number;
  /** The last of them to hold each parameter. A tied one has no gradient, and must not move, before that. */
  lastVisit: Map<Parameter, number>;
}

function outputNoise(seed: number, visit: number, draw: number): Stream {
  return stream(seed, draw === 0 ? `output ${visit}` : `output ${visit} draw ${draw}`);
}

/** Runs one module and sends `cotangent` back through it alone. `whole` says that no more of a gradient will come. */
function localBackward(
  { site, input, rows }: Visit,
  inside: readonly Parameter[],
  cotangent: (output: Tensor) => Tensor,
  receive: (parameter: Parameter, gradient: LazyStored, whole: boolean) => void,
): Tensor {
  using tape = new Tape();
  const lookedUp = new Set<Parameter>();
  const { options } = recordingPass(tape, new Set(inside), (p, g) => receive(p, g, !lookedUp.has(p)));
  const pass = new Pass({
    ...options,
    readRows(parameter, rows): Tensor | undefined {
      lookedUp.add(parameter);
      return options.readRows!(parameter, rows);
    },
  });
  const output = tape.record(() => site.forward(pass, input, rows));
  tf.tidy(() => tape.backward(output, tf.tidy(() => cotangent(output))));
  return output;
}

/** Eq. 3, for each draw. A module that `tried` lacks also runs backward once, so that it fails before any update. */
async function probe(
  step: Step,
  modules: Modules,
  options: ZoopOptions,
  tried: WeakSet<Site>,
): Promise<Probes> {
  const { epsilon, draws } = options;
  const found: Probes = { loss: 0, alphas: [], visits: 0, lastVisit: new Map() };
  const losses = (draw: number, scale: number): Promise<Float32Array> =>
    step.objective.losses(modulePass(modules, (visit) => {
      const { site, input, rows, index } = visit, inside = modules.get(site)!;
      if (!tried.has(site)) tf.tidy(() => void localBackward(visit, inside, tf.zerosLike, () => {}));
      tried.add(site);
      found.visits = index + 1;
      for (const parameter of inside) found.lastVisit.set(parameter, index);
      const base = site.forward(new Pass(), input, rows);
      return AddNoise({ base }, { ...outputNoise(step.seed, index, draw), shape: base.shape, scale });
    }));
  for (let draw = 0; draw < draws; draw++) {
    const plus = await losses(draw, epsilon), minus = await losses(draw, -epsilon);
    const resolved = checkResolved(step, plus, minus);
    found.alphas.push(finite(plus.map((loss, i) => resolved ? (loss - minus[i]) / (2 * epsilon) : 0)));
    found.loss += (mean(plus) + mean(minus)) / (2 * draws);
  }
  return found;
}

/** α_i·z_i / B (Eq. 2), averaged over the draws: [rows, width]. */
function estimatedUpstream(
  seed: number,
  { rows, index }: Visit,
  alphas: Float32Array[],
  shape: number[],
): Tensor {
  return alphas.reduce<Tensor | undefined>((sum, alpha, draw) => {
    const weights = Float32Array.from(rows.owners, (i) => alpha[i] / (alpha.length * alphas.length));
    const next = tf.tidy(() => {
      const term = tf.mul(noise(outputNoise(seed, index, draw), shape), tf.tensor(weights, [shape[0], 1]));
      return sum ? tf.add(sum, term) : term;
    });
    sum?.dispose();
    return next;
  }, undefined)!;
}

/** The length of some gradients together. The floor keeps a zero one zero, as LoRA's A has while B is zero. */
function lengthOf(gradients: readonly LazyStored[]): Tensor {
  const squares = gradients.map(({ values }) => Dot({ a: values, b: values }, {}));
  return tf.maximum(tf.sqrt(squares.reduce((sum, square) => tf.add(sum, square))), 1e-18);
}

/** Ends the clean pass at its last module, as nothing after that is needed. */
const DONE = Symbol("the last module has run");

/** The clean pass (Eq. 4). Each gradient goes to `sink` as soon as it is complete. */
function localGradients(
  { objective, seed }: Step,
  modules: Modules,
  { alphas, visits, lastVisit }: Probes,
  normalize: ZoopOptions["normalize"],
  sink: Receiver,
): void {
  using waiting = new Gradients();
  const handOver = (parameter: Parameter, gradient: LazyStored, length?: Tensor): void => {
    if (normalize === "none") return sink(parameter, gradient);
    const { shape, values, rows } = gradient;
    sink(parameter, new LazyStored(shape, tf.div(values, length ?? lengthOf([gradient])), rows));
  };
  const pass = modulePass(modules, (visit) => {
    const inside = modules.get(visit.site)!,
      due = (p: Parameter): boolean => lastVisit.get(p) === visit.index;
    const output = localBackward(
      visit,
      inside,
      ({ shape }) => estimatedUpstream(seed, visit, alphas, shape),
      (parameter, gradient, whole) => {
        const alone = whole && due(parameter) && !waiting.has(parameter) && normalize !== "module";
        alone ? handOver(parameter, gradient) : waiting.add(parameter, gradient);
      },
    );
    const ready = inside.filter((parameter) => due(parameter) && waiting.has(parameter));
    const together = normalize === "module" && ready.length > 0;
    const length = together ? lengthOf(ready.map((parameter) => waiting.get(parameter)!)) : undefined;
    for (const parameter of ready) waiting.spend(parameter, (g) => handOver(parameter, g, length));
    if (visit.index === visits - 1) throw DONE;
    return output; // computed before the update, as the next module needs it
  });
  try {
    tf.tidy(() => void objective.forward(pass));
  } catch (error) {
    if (error !== DONE) throw error;
  }
}

/** Algorithm 1's order: each module is updated as the clean pass leaves it, so only its gradient is ever held. */
function streamed(loss: number, produce: (sink: Receiver) => void): Estimate {
  return {
    loss,
    streamed: true,
    forEach(sink): void {
      let moved = 0;
      try {
        produce((parameter, gradient) => {
          sink(parameter, gradient);
          moved++;
        });
      } catch (cause) {
        if (moved === 0) throw cause;
        throw new TunebookError(
          `Cannot finish the step, which has already moved ${moved} of the tensors: ` +
            `${
              cause instanceof Error ? cause.message : cause
            }; set "updates" to "gathered" to move all or none`,
          { cause },
        );
      }
    },
  };
}

/** Every gradient is computed, and found finite, before any weight moves. */
async function gathered(loss: number, produce: (sink: Receiver) => void): Promise<Estimate> {
  const gradients = new Gradients(), release = (): void => gradients[Symbol.dispose]();
  try {
    produce((parameter, gradient) => gradients.add(parameter, gradient));
    const squares = (): Tensor =>
      tf.stack([...gradients.values()].map(({ values }) => Dot({ a: values, b: values }, {})));
    const bad = gradients.size > 0 ? (await valuesOf(squares)).find((x) => !Number.isFinite(x)) : undefined;
    if (bad !== undefined) throw new DivergedError("gradient's norm", bad);
    return {
      loss,
      forEach: (sink) => gradients.forEach((gradient, p) => tf.tidy(() => sink(p, gradient))),
      [Symbol.dispose]: release,
    };
  } catch (error) {
    release();
    throw error;
  }
}

/** The estimator, from 2n + 1 forward passes. */
export const zoop: Part<Estimator, ZoopOptions> = part({
  epsilon: real(1e-3, "The size ε of the noise on outputs", { above: 0 }),
  draws: whole(1, "The number n of noises for each example, at two forward passes each", { min: 1 }),
  modules: choice(["layer", "block"], "Perturb the output of each trained layer, or of each block"),
  sites: names(
    ["all"],
    "The modules to perturb, by role (query, up), by kind (linear, norm, block, head), or by the end of their " +
      "name or their block's. The others stay as they are, unless they share a weight with one of these",
  ),
  normalize: choice(
    ["tensor", "module", "none"],
    "Scale the gradient of each tensor to length 1, or that of each module, or leave it unbiased",
  ),
  updates: choice(
    ["auto", "streamed", "gathered"],
    "Update each module during the last pass, or hold all gradients and check them first, for one more float " +
      "for each trained value. The result is the same; auto gathers when at most 5% of the model is trained",
  ),
}, (options) => {
  const tried = new WeakSet<Site>(), { normalize, updates } = options;
  const estimate: Estimator = async (step) => {
    const { objective: { model }, trainable } = step, modules = findModules(model, trainable, options);
    const probes = await probe(step, modules, options, tried);
    const order = gathers(updates, countValues(trainable), countValues(model.parameters))
      ? gathered
      : streamed;
    return await order(probes.loss, (sink) => localGradients(step, modules, probes, normalize, sink));
  };
  estimate.reaches = (model, trainable): Parameter[] => [
    ...new Set([...findModules(model, trainable, options).values()].flat()),
  ];
  return estimate;
});
