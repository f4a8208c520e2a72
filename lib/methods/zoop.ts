/**
 * "Zoop it! Efficient Zero-Order Optimization with Output Perturbation", Algorithm 1. Noise on each module's output,
 * independent for every example, gives one directional derivative α_i for each example from two forward passes.
 * A third, clean pass turns α_i·z into weight gradients by a backward pass that never leaves the module.
 */
import { AddNoise, noise, type Stream, stream } from "../gpu/noise.ts";
import { Dot } from "../gpu/ops/update.ts";
import { Tape } from "../gpu/tape.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import type { Parameter } from "../models/parameter.ts";
import type { Rows } from "../models/rows.ts";
import { parametersIn, Pass, type Site } from "../models/site.ts";
import { StoredField } from "./field.ts";
import { mean } from "./objective.ts";
import { choice, real } from "./options.ts";
import { type Estimator, type GradientSink, type Part, part, type Step } from "./parts.ts";
import { Gradients, recordingPass } from "./recording.ts";

/** Zoop's settings. */
export interface ZoopOptions {
  epsilon: number;
  modules: "layer" | "block";
  normalize: "tensor" | "none";
}

/** The perturbed sites, each with the trained parameters inside it. */
type Modules = Map<Site, Parameter[]>;

function findModules(
  sites: readonly Site[],
  trainable: Set<Parameter>,
  size: ZoopOptions["modules"],
): [Site, Parameter[]][] {
  return sites.flatMap((site): [Site, Parameter[]][] => {
    const inside = parametersIn([site]).filter((parameter) => trainable.has(parameter));
    if (inside.length === 0) return [];
    const whole = size === "block" || site.kind === "linear" ||
      site.ownParameters.some((p) => trainable.has(p));
    return whole ? [[site, inside]] : findModules(site.children, trainable, size);
  });
}

/** A pass that calls `visit` in place of each module, with the stream of that visit's noise. */
function modulePass(
  modules: Modules,
  seed: number,
  visit: <Input>(site: Site<Input>, input: Input, rows: Rows, z: Stream) => Tensor,
): Pass {
  let visits = 0;
  return new Pass({
    hook: (site, input, rows, pass) =>
      modules.has(site)
        ? visit(site, input, rows, stream(seed, `output ${visits++}`))
        : site.forward(pass, input, rows),
  });
}

function unitNorm({ shape, values, rows }: StoredField): StoredField {
  // The floor keeps a zero gradient zero, as LoRA's A has while B is zero.
  return new StoredField(
    shape,
    tf.div(values, tf.maximum(tf.sqrt(Dot({ a: values, b: values }, {})), 1e-30)),
    rows,
  );
}

/** The clean pass (Eq. 4). `uses` counts the modules still to come for each parameter, as a tied one has several. */
function localGradients(
  step: Step,
  modules: Modules,
  alphas: Float32Array,
  uses: Map<Parameter, number>,
  sink: (parameter: Parameter, gradient: StoredField) => void,
): void {
  using gradients = new Gradients();
  const pass = modulePass(modules, step.seed, (site, input, rows, z) => {
    const inside = modules.get(site)!;
    using tape = new Tape();
    const local = recordingPass(tape, new Set(inside), (parameter, gradient) => {
      // A weight used only here is done, and need not wait for the rest of the module.
      if (uses.get(parameter) === 1 && !gradient.rows && !gradients.has(parameter)) sink(parameter, gradient);
      else gradients.add(parameter, gradient);
    });
    const output = tape.record(() => site.forward(local, input, rows));
    tf.tidy(() => {
      const weights = tf.tensor(Float32Array.from(rows.owners, (i) => alphas[i] / alphas.length), [
        rows.owners.length,
        1,
      ]);
      tape.backward(output, tf.tidy(() => tf.mul(noise(z, output.shape), weights))); // α_i·z_i / B (Eq. 2)
    });
    for (const parameter of inside) {
      uses.set(parameter, uses.get(parameter)! - 1);
      if (uses.get(parameter) === 0) gradients.spend(parameter, (gradient) => sink(parameter, gradient));
    }
    return output; // computed before the update, as the next module needs it
  });
  tf.tidy(() => void step.objective.forward(pass));
}

/** The estimator. */
export const zoop: Part<Estimator, ZoopOptions> = part({
  epsilon: real(1e-3, "The size ε of the noise on outputs", { above: 0 }),
  modules: choice(["layer", "block"], "Perturb the output of each trained layer, or of each block"),
  normalize: choice(["tensor", "none"], "Scale each tensor's gradient to length 1, or leave it unbiased"),
}, ({ epsilon, modules: size, normalize }) => async (step) => {
  const { objective, trainable, seed } = step;
  const modules: Modules = new Map(findModules(objective.model.roots, new Set(trainable), size));
  const uses = new Map<Parameter, number>();
  const probe = (scale: number): Promise<Float32Array> => {
    uses.clear();
    return objective.losses(modulePass(modules, seed, (site, input, rows, z) => {
      for (const parameter of modules.get(site)!) uses.set(parameter, (uses.get(parameter) ?? 0) + 1);
      const output = site.forward(new Pass(), input, rows);
      return AddNoise({ base: output }, { ...z, shape: output.shape, scale });
    }));
  };
  const plus = await probe(epsilon), minus = await probe(-epsilon);
  const alphas = plus.map((loss, i) => (loss - minus[i]) / (2 * epsilon)); // Eq. 3
  return {
    loss: (mean(plus) + mean(minus)) / 2,
    forEach: (sink: GradientSink) =>
      localGradients(
        step,
        modules,
        alphas,
        uses,
        (parameter, gradient) => sink(parameter, normalize === "tensor" ? unitNorm(gradient) : gradient),
      ),
  };
});
