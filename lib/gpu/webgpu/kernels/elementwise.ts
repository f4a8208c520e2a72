/** Kernels with one thread for each value: noise, updates, activations and rotation. */
import { AddNoise, INVERSE_ERF } from "../../noise.ts";
import { Activate, type Activation } from "../../ops/activation.ts";
import { Rotate } from "../../ops/rotary.ts";
import { Adam, AddScaled } from "../../ops/update.ts";
import { tf } from "../../tf.ts";
import type { Shader } from "../shader.ts";
import { commonSize, register } from "./register.ts";

/** A polynomial in `variable`, highest power first. */
function horner(terms: readonly number[], variable: string): string {
  return terms.map((term) => `${term.toExponential()}f`).reduce((sum, term) =>
    `(${sum} * ${variable} + ${term})`
  );
}

/** `noiseAt`, line for line. */
const ADD_NOISE: Shader = {
  name: "addNoise",
  per: "thread",
  floats: ["scale"],
  helpers: `
    fn scramble(value: u32) -> u32 {
      var h = (value ^ (value >> 16u)) * 0x7feb352du;
      h = (h ^ (h >> 15u)) * 0x846ca68bu;
      return h ^ (h >> 16u);
    }`,
  main: `
    var index = i;
    if (has_rows) { index = u32(rows(i / p.width)) * p.width + i % p.width; }
    let bits = scramble(scramble(index + p.key0) ^ p.key1);
    var z = select(1.0, -1.0, bits >= 0x80000000u);
    if (p.gaussian == 1u) {
      let tail = (f32(bits & 0x7fffffu) + 0.5) / 8388608.0;
      let w = -log(tail * (2.0 - tail));
      let near = w - 2.5;
      let far = sqrt(max(w, 5.0)) - 3.0;
      z *= ${Math.SQRT2} * (1.0 - tail) * select(${horner(INVERSE_ERF.tails, "far")}, ${
    horner(INVERSE_ERF.centre, "near")
  }, w < 5.0);
    }
    out[i] = base(i) + p.scale * z;`,
};

const ADD_SCALED: Shader = {
  name: "addScaled",
  per: "thread",
  floats: ["keep", "scale"],
  main: "out[i] = p.keep * base(i) + p.scale * x(i);",
};

const ADAM: Shader = {
  name: "adam",
  per: "thread",
  floats: ["beta1", "rest1", "beta2", "rest2", "keep", "rate", "correction", "epsilon"],
  main: `
    let g = gradient(i);
    let m = p.beta1 * first(i) + p.rest1 * g;
    let v = p.beta2 * second(i) + p.rest2 * g * g;
    new_weight[i] = p.keep * weight(i) - p.rate * m / (p.correction * sqrt(v) + p.epsilon);
    new_first[i] = m;
    new_second[i] = v;`,
};

/** Each activation is v · gate(v); `slope` is the gate's derivative. */
const GATES: Record<Activation, string> = {
  // The normal tail by Abramowitz and Stegun 7.1.26, which is good to 1e-7.
  gelu: `
    let bell = exp(-0.5 * min(v * v, 170.0));
    let t = 1.0 / (1.0 + ${0.3275911 * Math.SQRT1_2} * abs(v));
    let tail = 0.5 * bell * t * ${
    horner([1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592], "t")
  };
    let gate = select(1.0 - tail, tail, v < 0.0);
    let slope = bell * ${1 / Math.sqrt(2 * Math.PI)};`,
  geluTanh: `
    let gate = logistic(${Math.sqrt(8 / Math.PI)} * v * (1.0 + 0.044715 * v * v));
    let slope = gate * (1.0 - gate) * ${Math.sqrt(8 / Math.PI)} * (1.0 + 0.134145 * v * v);`,
  relu: "let gate = f32(v > 0.0); let slope = 0.0;",
  silu: "let gate = logistic(v); let slope = gate * (1.0 - gate);",
};

const activation = (kind: Activation): Shader => ({
  name: kind,
  per: "thread",
  // WGSL leaves the result of an overflow open.
  helpers: "fn logistic(v: f32) -> f32 { return 1.0 / (1.0 + exp(min(-v, 85.0))); }",
  main: `
    let v = x(i);
    ${GATES[kind]}
    out[i] = select(v * gate, dy(i) * (gate + v * slope), has_dy);`,
});

const ROTATE: Shader = {
  name: "rotate",
  per: "thread",
  floats: ["direction"],
  main: `
    let column = i % p.size;
    let angle = i / p.width * p.pairs + column % p.pairs;
    var partner: f32;
    if (column < p.pairs) { partner = -x(i + p.pairs); } else { partner = x(i - p.pairs); }
    out[i] = select(x(i), x(i) * cosines(angle) + p.direction * partner * sines(angle), column < 2u * p.pairs);`,
};

/** Registers them. */
export function registerElementwise(): void {
  register(AddNoise, ({ base }, { shape, scale, rows, key0, key1, distribution, overwrite }, gpu) => {
    const items = commonSize(tf.util.sizeFromShape([...shape]), base);
    const out = base ? gpu.target(base, overwrite) : gpu.empty(shape);
    const parameters = {
      scale,
      key0,
      key1,
      gaussian: +(distribution === "gaussian"),
      width: items / (rows?.length ?? 1),
    };
    gpu.run(ADD_NOISE, { items, outputs: { out }, inputs: { base, rows }, parameters });
    return out;
  });

  register(AddScaled, ({ base, x }, { keep, scale, overwrite }, gpu) => {
    const items = commonSize(base.size, x), out = gpu.target(base, overwrite);
    gpu.run(ADD_SCALED, { items, outputs: { out }, inputs: { base, x }, parameters: { keep, scale } });
    return out;
  });

  register(
    Adam,
    ({ weight, first, second, gradient }, { beta1, beta2, keep, rate, correction, epsilon }, gpu) => {
      const items = commonSize(weight.size, first, second, gradient);
      const results = [weight, first, second].map((tensor) => gpu.target(tensor, true));
      gpu.run(ADAM, {
        items,
        outputs: { new_weight: results[0], new_first: results[1], new_second: results[2] },
        inputs: { weight, first, second, gradient },
        parameters: { beta1, rest1: 1 - beta1, beta2, rest2: 1 - beta2, keep, rate, correction, epsilon },
      });
      return results;
    },
  );

  register(Activate, ({ x, dy }, { kind }, gpu) => {
    const items = commonSize(x.size, dy), out = gpu.empty(x.shape);
    gpu.run(activation(kind), { items, outputs: { out }, inputs: { x, dy } });
    return out;
  });

  register(Rotate, ({ x, cosines, sines }, { sign, headSize }, gpu) => {
    const out = gpu.empty(x.shape),
      parameters = { width: x.shape[1]!, size: headSize, pairs: cosines.shape[1]!, direction: sign };
    gpu.run(ROTATE, { items: x.size, outputs: { out }, inputs: { x, cosines, sines }, parameters });
    return out;
  });
}
