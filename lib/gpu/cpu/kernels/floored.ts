/** The cpu backend's floored step and packed signs. */
import { implement } from "../../kernel.ts";
import { FlooredStep } from "../../ops/floored.ts";
import { checkSigns, FlipSigns, PackSigns, signWords } from "../../ops/signs.ts";
import { SIMD, type SimdBackend } from "../backend.ts";
import { commonSize } from "./fused.ts";
import { ELEMENTS } from "./stock.ts";

/** Registers them. */
export function registerFlooredKernels(): void {
  implement(SIMD, FlooredStep, ({ weight, first, second, direction }, attrs, cpu: SimdBackend) => {
    const { beta1, gain1, beta2, gain2, floor, gamma, epsilon, limit, keep, rate } = attrs;
    const size = commonSize(weight.size, first, second, direction);
    const results = [weight, first, second].map((tensor) => cpu.editable(tensor, true));
    const tensors = [...results, direction].map((tensor) => cpu.at(tensor));
    const settings = [beta1, gain1, beta2, gain2, floor, gamma, epsilon, limit, keep, rate];
    cpu.pool.run("flooredStep", size, ELEMENTS, ...tensors, ...settings);
    return results;
  });

  implement(SIMD, PackSigns, ({ x }, _, cpu: SimdBackend) => {
    const words = signWords(x.size), source = cpu.at(x);
    const out = cpu.makeTensorInfo([words], "int32", new Int32Array(words));
    cpu.pool.run("packSigns", words, signWords(ELEMENTS), source, x.size, cpu.integersAt(out));
    return out;
  });

  implement(SIMD, FlipSigns, ({ x, signs }, _, cpu: SimdBackend) => {
    checkSigns(x, signs);
    const source = cpu.at(x), out = cpu.target(x, true);
    cpu.pool.run("flipSigns", x.size, ELEMENTS, source, cpu.integersAt(signs), cpu.at(out));
    return out;
  });
}
