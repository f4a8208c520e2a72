/** The floored step and packed signs. */
import { implement } from "../../kernel.ts";
import { FlooredStep } from "../../ops/floored.ts";
import { checkSigns, FlipSigns, PackSigns, signWords } from "../../ops/signs.ts";
import { WGSL, type WgslBackend } from "../backend.ts";
import type { Shader } from "../shader.ts";
import { commonSize, register } from "./register.ts";

const FLOORED_STEP: Shader = {
  name: "flooredStep",
  per: "thread",
  floats: ["beta1", "gain1", "beta2", "gain2", "floor", "gamma", "epsilon", "limit", "keep", "rate"],
  main: `
    let z = direction(i);
    let m = p.beta1 * first(i) + p.gain1 * z;
    let h = p.beta2 * second(i) + p.gain2 * z * z;
    let ratio = m / (p.gamma * max(h, p.floor) + p.epsilon);
    new_weight[i] = p.keep * weight(i) - p.rate * clamp(ratio, -p.limit, p.limit);
    new_first[i] = m;
    new_second[i] = h;`,
};

const PACK_SIGNS: Shader = {
  name: "packSigns",
  per: "thread",
  main: `
    var bits = 0u;
    for (var j = 0u; j < min(32u, p.size - 32u * i); j++) { bits |= u32(x(32u * i + j) < 0.0) << j; }
    out[i] = bits;`,
};

const FLIP_SIGNS: Shader = {
  name: "flipSigns",
  per: "thread",
  main: "out[i] = select(x(i), -x(i), ((signs(i / 32u) >> (i % 32u)) & 1u) == 1u);",
};

/** Registers them. */
export function registerFloored(): void {
  register(FlooredStep, ({ weight, first, second, direction }, attrs, gpu) => {
    const { beta1, gain1, beta2, gain2, floor, gamma, epsilon, limit, keep, rate } = attrs;
    const items = commonSize(weight.size, first, second, direction);
    const results = [weight, first, second].map((tensor) => gpu.target(tensor, true));
    gpu.run(FLOORED_STEP, {
      items,
      outputs: { new_weight: results[0], new_first: results[1], new_second: results[2] },
      inputs: { weight, first, second, direction },
      parameters: { beta1, gain1, beta2, gain2, floor, gamma, epsilon, limit, keep, rate },
    });
    return results;
  });

  register(PackSigns, ({ x }, _, gpu) => {
    const items = signWords(x.size), out = gpu.empty([items], "int32");
    gpu.run(PACK_SIGNS, { items, outputs: { out }, inputs: { x }, parameters: { size: x.size } });
    return out;
  });

  // Not through `register`, which takes only float32.
  implement(WGSL, FlipSigns, ({ x, signs }, _, gpu: WgslBackend) => {
    checkSigns(x, signs);
    const out = gpu.target(x, true);
    gpu.run(FLIP_SIGNS, { items: x.size, outputs: { out }, inputs: { x, signs }, parameters: {} });
    return out;
  });
}
