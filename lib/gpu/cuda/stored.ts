/** Weights as their files store them. lib/models/files/number_formats.ts describes each layout. */
import type { Capabilities } from "../capabilities.ts";
import { STORED_FORMATS, storedBytes, type StoredFormat } from "../formats.ts";
import { implement } from "../kernel.ts";
import { SliceRows, TakeRows } from "../ops/rows.ts";
import { type Tensor, tf } from "../tf.ts";
import {
  attributesOf,
  BFLOAT16,
  convert,
  execute,
  FLOAT,
  gatherRows,
  HALF,
  INT32,
  INT8,
  integers,
  reinterpret,
  TENSORFLOW,
  UINT8,
} from "./execute.ts";
import { fuse, paddedRows } from "./fusion.ts";
import { explained, type Operands } from "./operands.ts";
import type { Binding, Handle } from "./package.ts";

const float = (x: Tensor): Tensor => convert(x, FLOAT);
const columns = (x: tf.TensorInfo, first: number, count: number): Tensor =>
  execute("Slice", [x, integers(0, first), integers(-1, count)]);

/** The fields of every block of a tensor. Offsets and counts are in bytes. */
class Blocks {
  /** `halves` is [blocks, bytes / 2]. */
  constructor(readonly halves: Tensor) {}

  /** [blocks, 1, 1] */
  factor(offset: number): Tensor {
    return this.shaped(float(columns(this.halves, offset / 2, 1)), 1, 1);
  }

  /** [blocks, count] of int32. */
  bytes(offset: number, count: number, type = UINT8): Tensor {
    return this.shaped(convert(reinterpret(columns(this.halves, offset / 2, count / 2), type), INT32), count);
  }

  /** The fields of `width` bits in those bytes. Each `run` of bytes gives its lowest fields first, then the next. */
  fields(offset: number, count: number, run: number, width: number): Tensor {
    const shifts = tf.reshape(tf.range(0, 8, width, "int32"), [-1, 1]);
    const shifted = execute("RightShift", [this.shaped(this.bytes(offset, count), -1, 1, run), shifts]);
    return this.shaped(low(shifted, width), -1);
  }

  shaped(x: Tensor, ...shape: number[]): Tensor {
    return tf.reshape(x, [this.halves.shape[0], ...shape]);
  }
}

const low = (x: Tensor, bits: number): Tensor => execute("BitwiseAnd", [x, integers(2 ** bits - 1)]);
const above = (x: Tensor, bits: number): Tensor => execute("RightShift", [x, integers(bits)]);
const joined = (lowFour: Tensor, high: Tensor): Tensor => tf.add(lowFour, tf.mul(high, integers(16)));

/** Q4_K and Q5_K, given their codes. Each 32 values have a step and a minimum of six bits. */
function kValues(blocks: Blocks, codes: Tensor): Tensor {
  const last = blocks.bytes(12, 4);
  const [steps, minima] = [low(last, 4), above(last, 4)].map((lowFour, i) => {
    const first = blocks.bytes(4 + 4 * i, 4),
      sixBits = tf.concat([low(first, 6), joined(lowFour, above(first, 6))], 1);
    return tf.mul(blocks.shaped(float(sixBits), 8, 1), blocks.factor(2 * i));
  });
  return tf.sub(tf.mul(blocks.shaped(float(codes), 8, 32), steps), minima);
}

const timesFactor = (blocks: Blocks, codes: Tensor): Tensor =>
  tf.mul(blocks.shaped(float(codes), 1, 32), blocks.factor(0));

const QUANTISED: Partial<Record<StoredFormat, (blocks: Blocks) => Tensor>> = {
  Q8_0: (blocks) => timesFactor(blocks, blocks.bytes(2, 32, INT8)),
  Q4_0: (blocks) => timesFactor(blocks, tf.sub(blocks.fields(2, 16, 16, 4), integers(8))),
  Q4_1: (blocks) => tf.add(timesFactor(blocks, blocks.fields(4, 16, 16, 4)), blocks.factor(2)),
  Q4_K: (blocks) => kValues(blocks, blocks.fields(16, 128, 32, 4)),
  Q5_K: (blocks) => kValues(blocks, joined(blocks.fields(48, 128, 32, 4), blocks.fields(16, 32, 32, 1))),
  Q6_K(blocks) {
    const codes = tf.sub(joined(blocks.fields(0, 128, 64, 4), blocks.fields(128, 64, 32, 2)), integers(32));
    const steps = tf.mul(blocks.shaped(float(blocks.bytes(192, 16, INT8)), 16, 1), blocks.factor(208));
    return tf.mul(blocks.shaped(float(codes), 16, 16), steps);
  },
};

/** `raw` is [rows, bytes in a row / 2], of the format's own type if it has 16 bits, and otherwise of halves. */
function widen(format: StoredFormat, raw: tf.TensorInfo, shape: number[]): Tensor {
  const decode = QUANTISED[format];
  if (!decode) return tf.reshape(convert(raw, FLOAT), shape);
  return fuse("Widen", `${format} ${shape}`, { raw }, ({ raw }) => {
    const halves = tf.reshape(raw, [-1, STORED_FORMATS[format].bytes / 2]);
    return tf.reshape(decode(new Blocks(halves)), shape);
  });
}

/** The first `count` bytes of `words` on the device, as a vector of a 16-bit `type`. No tensor is made on the way. */
function sendHalves(binding: Binding, words: Float32Array, type: number, count: number): Handle {
  using made = new DisposableStack();
  const temporary = (id: number): number => made.adopt(id, binding.deleteTensor);
  const whole = (value: number): number => temporary(binding.createTensor([1], INT32, Int32Array.of(value)));
  const sent = temporary(binding.createTensor([words.length], FLOAT, words));
  const pairs = temporary(binding.executeOp("Bitcast", attributesOf({ type }), [sent], 1)[0].id);
  const flat = temporary(binding.executeOp("Reshape", [], [pairs, whole(-1)], 1)[0].id);
  return binding.executeOp("Slice", [], [flat, whole(0), whole(count / 2)], 1)[0];
}

/** Lets the backend keep weights as stored, and look rows up without widening the others. */
export function keepStored(operands: Operands): void {
  const capabilities: Capabilities = {
    keeps: (format) => format !== "F32",
    async store(format, shape, fill): Promise<Tensor> {
      // The addon takes no narrower type than float32, so the bytes travel as that.
      const count = storedBytes(format, tf.util.sizeFromShape(shape)),
        words = new Float32Array(Math.ceil(count / 4));
      await fill(new Uint8Array(words.buffer, 0, count));
      const type = format === "BF16" ? BFLOAT16 : HALF;
      const raw = operands.enter(explained(() => sendHalves(operands.backend.binding, words, type, count)));
      raw.shape = [shape[0], count / 2 / shape[0]];
      const stored = {
        format,
        raw,
        widen: (raw: tf.TensorInfo, shape: number[]) => widen(format, raw, shape),
      };
      return operands.tensorOf({ id: -1, shape, dtype: FLOAT, stored }, count);
    },
  };
  Object.assign(operands.backend, capabilities);

  /** The stored form of `x`, if its rows are those of the file. */
  const storedRows = (x: Tensor) => {
    const { stored } = operands.entryOf(x);
    return stored?.raw.shape[0] === x.shape[0] ? stored : undefined;
  };

  implement(TENSORFLOW, TakeRows, ({ x }, attrs) =>
    tf.tidy(() => {
      const stored = storedRows(x), { rows } = attrs;
      if (!stored) return TakeRows.portable({ x }, attrs);
      const picked = QUANTISED[stored.format] ? paddedRows(rows) : tf.tensor1d(rows, "int32");
      const wide = stored.widen(gatherRows(stored.raw, picked), [picked.size, ...x.shape.slice(1)]);
      return picked.size === rows.length ? wide : tf.slice(wide, 0, rows.length);
    }));

  implement(TENSORFLOW, SliceRows, ({ x }, attrs) =>
    tf.tidy(() => {
      const stored = storedRows(x), { first, count } = attrs;
      if (!stored) return SliceRows.portable({ x }, attrs);
      const part = execute("Slice", [stored.raw, integers(first, 0), integers(count, -1)]);
      return stored.widen(part, [count, ...x.shape.slice(1)]);
    }));
}
