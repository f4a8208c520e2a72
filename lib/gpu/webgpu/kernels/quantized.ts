/** 8-bit Adam. A workgroup takes one block, and each of its 64 threads one word of each moment. */
import { implement } from "../../kernel.ts";
import { checkQuantized, CODES, QuantizedAdam } from "../../ops/quantized.ts";
import { WGSL, type WgslBackend } from "../backend.ts";
import { GROUP_REDUCTIONS, type Shader } from "../shader.ts";

/** The bits of the levels and the floors of the first code, and then of the second. */
const TABLES = new Int32Array(
  Float32Array.from(CODES.flatMap(({ levels, floors }) => [...levels, ...floors])).buffer,
);

const QUANTIZED_ADAM: Shader = {
  name: "quantizedAdam",
  per: "group",
  floats: ["beta1", "beta2", "keep", "rate", "correction", "epsilon"],
  helpers: `${GROUP_REDUCTIONS}
    fn level(code: u32, word: u32, j: u32) -> f32 {
      return bitcast<f32>(tables(512u * code + ((word >> (8u * j)) & 255u)));
    }
    fn packed(code: u32, values: vec4f, scale: f32) -> u32 {
      let shares = values / max(scale, 1e-37);
      var word = 0u;
      for (var j = 0u; j < 4u; j++) {
        var byte = 0u;
        for (var stride = 128u; stride > 0u; stride >>= 1u) {
          if (shares[j] > bitcast<f32>(tables(512u * code + 256u + byte + stride))) { byte += stride; }
        }
        word |= byte << (8u * j);
      }
      return word;
    }
    fn largest(values: vec4f) -> f32 { let a = abs(values); return max(max(a.x, a.y), max(a.z, a.w)); }`,
  main: `
    let second = p.items * LANES + i;
    var m = vec4f();
    var v = vec4f();
    for (var j = 0u; j < 4u && 4u * i + j < p.size; j++) {
      let at = 4u * i + j;
      let g = gradient(at);
      m[j] = p.beta1 * scales(group) * level(0u, words(i), j) + (1.0 - p.beta1) * g;
      v[j] = p.beta2 * scales(p.items + group) * level(1u, words(second), j) + (1.0 - p.beta2) * g * g;
      new_weight[at] = p.keep * weight(at) - p.rate * m[j] / (p.correction * sqrt(v[j]) + p.epsilon);
    }
    storageBarrier();
    let m_scale = group_max(lane, largest(m));
    workgroupBarrier();
    let v_scale = group_max(lane, largest(v));
    new_words[i] = packed(0u, m, m_scale);
    new_words[second] = packed(1u, v, v_scale);
    if (lane == 0u) {
      new_scales[group] = m_scale;
      new_scales[p.items + group] = v_scale;
    }`,
};

/** Registers it. */
export function registerQuantized(): void {
  // Not through `register`, which takes only float32.
  implement(WGSL, QuantizedAdam, (inputs, attrs, gpu: WgslBackend) => {
    checkQuantized(inputs);
    const { weight, gradient, words, scales } = inputs,
      { beta1, beta2, keep, rate, correction, epsilon } = attrs;
    const results = [weight, words, scales].map((tensor) => gpu.target(tensor, true));
    gpu.run(QUANTIZED_ADAM, {
      items: scales.shape[1]!,
      outputs: { new_weight: results[0], new_words: results[1], new_scales: results[2] },
      inputs: { weight, gradient, words, scales, tables: TABLES },
      parameters: { size: weight.size, beta1, beta2, keep, rate, correction, epsilon },
    });
    return results;
  });
}
