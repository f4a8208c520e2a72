/** `noiseAt` in TensorFlow's operations, compiled into one kernel. */
import { type Distribution, INVERSE_ERF, type NoiseAttrs } from "../noise.ts";
import { type Tensor, tf } from "../tf.ts";
import { convert, execute, FLOAT, gatherRows, integers, reinterpret, UINT32 } from "./execute.ts";
import { fuse, paddedRows, roundedUp } from "./fusion.ts";
import { keysOf } from "./noise_keys.ts";

/** A tensor of this many values is too large to pad, and is taken for a weight. */
const LARGE = 2 ** 24;

const word = (value: number): Tensor => reinterpret(tf.scalar(value | 0, "int32"), UINT32);
const by = (name: string, x: Tensor, value: number): Tensor => execute(name, [x, word(value)]);
const fold = (x: Tensor, shift: number): Tensor => execute("BitwiseXor", [x, by("RightShift", x, shift)]);
const mix = (x: Tensor): Tensor =>
  fold(by("Mul", fold(by("Mul", fold(x, 16), 0x7feb352d), 15), 0x846ca68b), 16);

/** A float that is compiled in, where `tf.scalar` would make an argument. */
const float = (value: number): Tensor =>
  reinterpret(tf.scalar(new Int32Array(Float32Array.of(value).buffer)[0], "int32"), FLOAT);

/** |z|, for Gaussian noise. */
function magnitude(bits: Tensor): Tensor {
  const tail = tf.mul(tf.add(convert(by("BitwiseAnd", bits, 0x7fffff), FLOAT), float(0.5)), float(2 ** -23));
  const w = tf.neg(tf.log(tf.mul(tail, tf.sub(float(2), tail))));
  const polynomial = (terms: readonly number[], x: Tensor): Tensor =>
    terms.map(float).reduce((sum, term) => tf.add(tf.mul(sum, x), term));
  const centre = polynomial(INVERSE_ERF.centre, tf.sub(w, float(2.5)));
  const tails = polynomial(INVERSE_ERF.tails, tf.sub(tf.sqrt(w), float(3)));
  const ratio = execute("SelectV2", [tf.less(w, float(5)), centre, tails]);
  return tf.mul(tf.mul(tf.sub(float(1), tail), float(Math.SQRT2)), ratio);
}

/** The entries at these int32 `indices` of the stream with this pair of `keys`. */
function entries(indices: Tensor, keys: Tensor, distribution: Distribution): Tensor {
  const [key0, key1] = tf.unstack(keys).map((key) => reinterpret(key, UINT32));
  const bits = mix(
    execute("BitwiseXor", [mix(execute("AddV2", [reinterpret(indices, UINT32), key0])), key1]),
  );
  const size = reinterpret(distribution === "gaussian" ? magnitude(bits) : float(1), UINT32);
  return reinterpret(execute("BitwiseXor", [size, by("BitwiseAnd", bits, 0x80000000)]), FLOAT); // flips the sign
}

/** base + scale · z in this `shape` or, with `rows`, for those rows of a table whose width it gives. */
function draw(attrs: NoiseAttrs, shape: number[], given: { base?: Tensor; rows?: Tensor }): Tensor {
  const { keys, row } = keysOf(attrs), { distribution } = attrs;
  const table = tf.tensor1d(keys, "int32"), place = integers(2 * row, 2 * row + 1);
  const inputs = { ...given, table, place, scale: tf.scalar(attrs.scale) };
  return fuse("AddNoise", `${distribution} ${shape}`, inputs, ({ base, rows, table, place, scale }) => {
    const count = tf.util.sizeFromShape(shape), range = tf.range(0, count, 1, "int32");
    const indices = rows
      ? tf.add(tf.mul(tf.reshape(rows, [-1, 1]), tf.scalar(count, "int32")), range)
      : tf.reshape(range, shape);
    const z = tf.mul(entries(indices, gatherRows(table, place), distribution), scale);
    return base ? tf.add(base, z) : z;
  });
}

/** base + scale · z. Only the keys, the scale and the row numbers come from the host. */
export function addNoise({ base }: { base?: Tensor }, attrs: NoiseAttrs): Tensor {
  const shape = [...attrs.shape], size = tf.util.sizeFromShape(shape), { rows } = attrs;
  if (size === 0) return tf.zeros(shape);
  return tf.tidy(() => {
    if (!rows && (attrs.fixedShape || size >= LARGE)) return draw(attrs, shape, { base });
    const padded = rows
      ? draw(attrs, [size / rows.length], { rows: paddedRows(rows) })
      : draw(attrs, [roundedUp(size)], {});
    const z = tf.reshape(tf.slice(padded, 0, rows?.length ?? size), shape);
    return base ? tf.add(base, z) : z;
  });
}
