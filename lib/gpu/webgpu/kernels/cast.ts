/** The stock cast to float32 only relabels a buffer of integers, whose bits our shaders would then read as floats. */
import { tf } from "../../tf.ts";
import type { Shader } from "../shader.ts";
import { replaceStock } from "./register.ts";

const TO_FLOAT: Shader = { name: "toFloat", per: "thread", main: "out[i] = f32(bitcast<i32>(x(i)));" };

/** Registers a cast that converts. */
export function registerCast(): void {
  replaceStock<tf.CastAttrs>(tf.Cast, ({ x }, { dtype }, gpu) => {
    if (dtype !== "float32" || x.dtype !== "int32" && x.dtype !== "bool") return undefined;
    const out = gpu.empty(x.shape);
    gpu.run(TO_FLOAT, { items: x.size, outputs: { out }, inputs: { x } });
    return out;
  });
}
