/**
 * The commonest stock operations on float32. A stock shader sends a buffer of its own for its parameters at every
 * launch, and can read neither a stored weight nor a split one.
 */
import { tf } from "../../tf.ts";
import type { WgslBackend } from "../backend.ts";
import type { Settings, Shader } from "../shader.ts";
import { replaceStock } from "./register.ts";

const FILL: Shader = { name: "fill", per: "thread", floats: ["value"], main: "out[i] = p.value;" };

const UNARY: Record<string, string> = {
  [tf.Abs]: "abs(v)",
  [tf.Neg]: "-v",
  [tf.Square]: "v * v",
  // Some drivers' own tanh overflows to NaN.
  [tf.Tanh]: "sign(v) * (1.0 - exp(-2.0 * abs(v))) / (1.0 + exp(-2.0 * abs(v)))",
};

const BINARY: Record<string, string> = {
  [tf.Add]: "+",
  [tf.Sub]: "-",
  [tf.Multiply]: "*",
  [tf.RealDiv]: "/",
};

/** The axes that a broadcast may have. */
const RANK = 4;

const binary = (name: string, operator: string): Shader => ({
  name,
  per: "thread",
  main: `
    let at = vec4u(i / p.n3 / p.n2 / p.n1, i / p.n3 / p.n2 % p.n1, i / p.n3 % p.n2, i % p.n3);
    out[i] = a(dot(at, vec4u(p.a0, p.a1, p.a2, p.a3))) ${operator} b(dot(at, vec4u(p.b0, p.b1, p.b2, p.b3)));`,
});

/** The step along each axis of the result, which is 0 where the operand is repeated. */
function strides(shape: number[]): number[] {
  const steps = new Array(RANK).fill(0);
  for (let back = 1, step = 1; back <= shape.length; step *= shape[shape.length - back++]) {
    if (shape[shape.length - back] > 1) steps[RANK - back] = step;
  }
  return steps;
}

function filled(gpu: WgslBackend, shape: number[], value: number): tf.TensorInfo {
  const out = gpu.empty(shape);
  gpu.run(FILL, { items: tf.util.sizeFromShape(shape), outputs: { out }, inputs: {}, parameters: { value } });
  return out;
}

/** Registers them. */
export function registerArithmetic(): void {
  replaceStock<tf.FillAttrs>(
    tf.Fill,
    (_, { shape, value, dtype = "float32" }, gpu) =>
      dtype === "float32" && typeof value === "number" ? filled(gpu, shape, value) : undefined,
  );
  for (const [name, value] of [[tf.ZerosLike, 0], [tf.OnesLike, 1]] as const) {
    replaceStock(name, ({ x }, _, gpu) => x.dtype === "float32" ? filled(gpu, x.shape, value) : undefined);
  }

  for (const [name, formula] of Object.entries(UNARY)) {
    const shader: Shader = { name, per: "thread", main: `let v = x(i); out[i] = ${formula};` };
    replaceStock(name, ({ x }, _, gpu) => {
      if (x.dtype !== "float32") return undefined;
      const out = gpu.empty(x.shape);
      gpu.run(shader, { items: x.size, outputs: { out }, inputs: { x } });
      return out;
    });
  }

  for (const [name, operator] of Object.entries(BINARY)) {
    const shader = binary(name, operator);
    replaceStock(name, ({ a, b }, _, gpu) => {
      if (a.dtype !== "float32" || b.dtype !== "float32" || a.rank > RANK || b.rank > RANK) return undefined;
      const shape = tf.broadcast_util.assertAndGetBroadcastShape(a.shape, b.shape), out = gpu.empty(shape);
      const [n1, n2, n3] = [-3, -2, -1].map((axis) => shape.at(axis) ?? 1);
      const [a0, a1, a2, a3] = strides(a.shape), [b0, b1, b2, b3] = strides(b.shape);
      const parameters: Settings = { n1, n2, n3, a0, a1, a2, a3, b0, b1, b2, b3 };
      gpu.run(shader, {
        items: tf.util.sizeFromShape(shape),
        outputs: { out },
        inputs: { a, b },
        parameters,
      });
      return out;
    });
  }
}
