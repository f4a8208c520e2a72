/** `noiseAt` in TensorFlow's operations. It works in uint32, as TensorFlow keeps int32 arithmetic on the host. */
import type { NoiseAttrs } from "../noise.ts";
import { type Tensor, tf } from "../tf.ts";
import { convert, execute, FLOAT, UINT32 } from "./execute.ts";

/** The entries drawn at once, which bounds the temporary tensors. */
export const PIECE = 2 ** 20;

type Step = (x: Tensor) => Tensor;

/** Applies the steps in turn, and frees each tensor as soon as the next is made. */
function through(first: Tensor, ...steps: Step[]): Tensor {
  return steps.reduce((x, step) => {
    const next = tf.tidy(() => step(x));
    x.dispose();
    return next;
  }, first);
}

const word = (value: number): Tensor => convert(tf.scalar(value | 0, "int32"), UINT32);
const by = (name: string, value: number): Step => (x) => execute(name, [x, word(value)]);
const fold = (shift: number): Step => (x) => execute("BitwiseXor", [x, by("RightShift", shift)(x)]);

const MIX = [fold(16), by("Mul", 0x7feb352d), fold(15), by("Mul", 0x846ca68b), fold(16)];

/** scale · |z|. The normal quantile of half the tail's chance is −|z|. */
function magnitude(bits: Tensor, { distribution, scale }: NoiseAttrs): Tensor {
  if (distribution === "rademacher") return tf.scalar(scale);
  return through(
    by("BitwiseAnd", 0x7fffff)(bits),
    (x) => convert(x, FLOAT),
    (x) => tf.add(x, 0.5),
    (x) => tf.mul(x, 2 ** -24),
    (x) => execute("Ndtri", [x]),
    (x) => tf.mul(x, -scale),
  );
}

/** Row r holds `width` entries of the stream from index `starts[r]`. */
function draw(attrs: NoiseAttrs, starts: number[], width: number): Tensor {
  const counters = tf.tidy(() => {
    const first = Int32Array.from(starts, (start) => start + attrs.key0);
    const columns = convert(tf.range(0, width, 1, "float32"), UINT32); // exact, as width ≤ PIECE
    return execute("AddV2", [convert(tf.tensor(first, [starts.length, 1]), UINT32), columns]);
  });
  return through(
    counters,
    ...MIX,
    by("BitwiseXor", attrs.key1),
    ...MIX,
    (bits) => { // the top bit flips the float's sign
      const size = through(magnitude(bits, attrs), (x) => execute("Bitcast", [x], { type: UINT32 }));
      return execute("BitwiseXor", [size, by("BitwiseAnd", 0x80000000)(bits)]);
    },
    (x) => execute("Bitcast", [x], { type: FLOAT }),
    (x) => tf.reshape(x, [-1]),
  );
}

/** base + scale · z. Only constants and row numbers come from the host. */
export function addNoise({ base }: { base?: Tensor }, attrs: NoiseAttrs): Tensor {
  const shape = [...attrs.shape], size = tf.util.sizeFromShape(shape), rows = [...attrs.rows ?? [0]];
  if (size === 0) return tf.zeros(shape);
  const width = size / rows.length, rowsAtOnce = Math.max(1, Math.floor(PIECE / width));
  return tf.tidy(() => {
    const pieces: Tensor[] = [];
    for (let r = 0; r < rows.length; r += rowsAtOnce) {
      for (let column = 0; column < width; column += PIECE) {
        const starts = rows.slice(r, r + rowsAtOnce).map((row) => row * width + column);
        pieces.push(draw(attrs, starts, Math.min(PIECE, width - column)));
      }
    }
    const z = tf.reshape(tf.concat(pieces), shape);
    tf.dispose(pieces);
    return base ? tf.add(base, z) : z;
  });
}
