/** The kernels that the package lacks, gets wrong, or runs through the host. */
import { CONSTANT_VALUES } from "../constants.ts";
import { implement, type Inputs, type Kernel } from "../kernel.ts";
import { AddNoise } from "../noise.ts";
import { FlooredStep } from "../ops/floored.ts";
import { UnpackFourBit } from "../ops/four_bit.ts";
import { AverageOfShift, AverageScale, LaplaceGradients } from "../ops/laplace.ts";
import { Orthonormalize } from "../ops/norm.ts";
import { QuantizedAdam } from "../ops/quantized.ts";
import { AddRows, checkIndices } from "../ops/rows.ts";
import { CarryOver, SelectOffsets } from "../ops/selection.ts";
import { TakeAt } from "../ops/sparse.ts";
import { PutAt, TakeAtRows, UnpackOffsets } from "../ops/support.ts";
import { Adam } from "../ops/update.ts";
import { type Tensor, tf } from "../tf.ts";
import { convert, execute, INT64, INT_ATTRIBUTE, integers, TENSORFLOW } from "./execute.ts";
import { describe, fuse, isTracing } from "./fusion.ts";
import { addNoise } from "./noise.ts";
import type { Entry } from "./operands.ts";
import type { NodeBackend } from "./package.ts";

type Tensors = Record<string, Tensor>;

function replace<Attrs>(kernelName: string, run: (inputs: Tensors, attrs: Attrs) => tf.TensorInfo): void {
  if (tf.getKernel(kernelName, TENSORFLOW)) tf.unregisterKernel(kernelName, TENSORFLOW);
  tf.registerKernel({
    kernelName,
    backendName: TENSORFLOW,
    kernelFunc: ({ inputs, attrs }) => run(inputs as Tensors, attrs as Attrs),
  });
}

function packageKernel(kernelName: string): (inputs: Tensors, attrs: object) => Tensor {
  const { kernelFunc } = tf.getKernel(kernelName, TENSORFLOW);
  return (inputs, attrs) =>
    kernelFunc({ inputs, attrs: attrs as tf.NamedAttrMap, backend: tf.backend() }) as Tensor;
}

/** Has XLA compile a kernel's definition. It does so for each shape, so these are the kernels that work on weights. */
function compiled<In extends Inputs, Attrs>(
  kernel: Kernel<In, Attrs> | Kernel<In, Attrs, Tensor[]>,
  isWorthIt: (inputs: In) => boolean = () => true,
): void {
  implement<In, Attrs, unknown>(TENSORFLOW, kernel, (inputs, attrs) => {
    const run = (tensors: In): Tensor | Tensor[] => kernel.portable(tensors, attrs);
    return isWorthIt(inputs)
      ? fuse(kernel.kernelName, describe(attrs), inputs, run)
      : tf.tidy(() => run(inputs));
  });
}

/** Gram-Schmidt is unrolled, and takes long to compile for more rows. */
const MOST_COMPILED_RANK = 8;

/** Call it after the package has registered its own. */
export function registerKernels(): void {
  implement(TENSORFLOW, AddNoise, addNoise);
  compiled(Adam);
  compiled(AverageOfShift);
  compiled(AverageScale);
  compiled(CarryOver);
  compiled(FlooredStep);
  compiled(LaplaceGradients);
  compiled(Orthonormalize, ({ x }) => x.shape[1]! <= MOST_COMPILED_RANK);
  compiled(PutAt);
  compiled(QuantizedAdam);
  compiled(SelectOffsets);
  compiled(TakeAt);
  compiled(UnpackFourBit);
  compiled(UnpackOffsets);

  // The portable version makes a second table, of zeros, to add a few rows.
  implement(TENSORFLOW, AddRows, ({ base, values }, { rows, count, scale }) =>
    tf.tidy(() => {
      const indices = tf.tensor2d(rows, [rows.length, 1], "int32");
      const table = base ?? tf.fill([count, values.shape[1]!], 0);
      return execute("TensorScatterAdd", [table, indices, scale === 1 ? values : tf.mul(values, scale)]);
    }));

  // The rows of x are a batch's, so the indices are compiled apart from it.
  implement(TENSORFLOW, TakeAtRows, ({ x, indices }, { places }) =>
    tf.tidy(() => {
      const width = x.shape[1]!, inputs = { indices, places: tf.tensor1d(places, "int32") };
      const at = fuse("TakeAtRows", `${width}`, inputs, ({ indices, places }) => {
        const row = tf.floorDiv(indices, integers(width)),
          place = tf.add(tf.gather(places, row), integers(1));
        return tf.add(tf.mul(tf.sub(place, row), integers(width)), indices);
      });
      return tf.gather(tf.reshape(tf.pad(x, [[1, 0], [0, 0]]), [-1]), at);
    }));

  replace(tf.Reshape, ({ x }, { shape }: tf.ReshapeAttrs) => {
    const inferred = tf.util.inferFromImplicitShape(shape, x.size);
    tf.backend().incRef(x.dataId);
    return { dataId: x.dataId, shape: inferred, dtype: x.dtype };
  });

  // TensorFlow.js makes every product a stack, and each change of shape would be one more operation.
  const stacked = packageKernel(tf.BatchMatMul);
  replace(tf.BatchMatMul, ({ a, b }, attrs: tf.BatchMatMulAttrs) => {
    if (a.rank !== 3 || b.rank !== 3 || a.shape[0] !== 1 || b.shape[0] !== 1) return stacked({ a, b }, attrs);
    return tf.tidy(() => {
      const flags = { transpose_a: attrs.transposeA, transpose_b: attrs.transposeB };
      const product = execute("MatMul", [a, b].map((x) => tf.reshape(x, x.shape.slice(1))), flags);
      return tf.reshape(product, [1, ...product.shape]);
    });
  });

  // TensorFlow wants the ends of a range on the host, and makes an int32 one there.
  const range = packageKernel(tf.Range);
  replace(tf.Range, (_, attrs: tf.RangeAttrs) => {
    const { start, stop, step, dtype } = attrs, length = (stop - start) / step;
    const isConstant = [start, step].every(Number.isInteger) && length > 0 && length <= CONSTANT_VALUES;
    if (!isConstant || isTracing()) return range({}, attrs);
    const values = new (dtype === "int32" ? Int32Array : Float32Array)(Math.ceil(length));
    return tf.tensor1d(values.map((_, i) => start + i * step), dtype);
  });

  // The package's gives the padding as a tensor, which TensorFlow would read back from the device.
  const pad = packageKernel(tf.PadV2);
  replace(tf.PadV2, ({ x }, attrs: tf.PadV2Attrs) => {
    if (attrs.constantValue !== 0) return pad({ x }, attrs);
    return tf.tidy(() => execute("Pad", [x, tf.tensor2d(attrs.paddings, [x.rank, 2], "int32")]));
  });

  // The package's fills a tensor of ones on the host. ReLU and its gradient use it.
  replace(tf.Step, ({ x }, { alpha }: tf.StepAttrs) =>
    tf.tidy(() => {
      const [zero, one, low] = [0, 1, alpha].map((value) => tf.scalar(value, x.dtype));
      const step = execute("SelectV2", [tf.greater(x, zero), one, low]);
      return x.dtype === "float32" ? execute("SelectV2", [tf.isNaN(x), x, step]) : step;
    }));

  // TensorFlow compares int32 on the host. Attention masks and one-hot targets are such comparisons, broadcast.
  for (const name of [tf.Equal, tf.NotEqual, tf.Less, tf.LessEqual, tf.Greater, tf.GreaterEqual]) {
    replace(
      name,
      ({ a, b }) =>
        tf.tidy(() => execute(name, [a, b].map((x) => x.dtype === "int32" ? convert(x, INT64) : x))),
    );
  }

  // The package's calls chained methods, which only the all-in-one TensorFlow.js has.
  replace(
    tf.Prelu,
    ({ x, alpha }) => tf.tidy(() => execute("SelectV2", [tf.greater(x, 0), x, tf.mul(x, alpha)])),
  );

  // The package's throw on these types, and on a negative axis.
  for (const name of [tf.Exp, tf.Mean, tf.ArgMax, tf.ArgMin]) {
    const takesIntegers = name === tf.ArgMax || name === tf.ArgMin, stock = packageKernel(name);
    replace(name, ({ x }, attrs: object) => {
      const fits = x.dtype === "float32" || (x.dtype === "int32" && takesIntegers);
      return tf.tidy(() => stock({ x: fits ? x : tf.cast(x, "float32") }, attrs));
    });
  }

  // The package's reads every index back to check it. Those that only the device knows are left unchecked.
  replace(tf.GatherV2, ({ x, indices }, { axis: given = 0, batchDims = 0 }: tf.GatherV2Attrs) => {
    const backend = tf.backend() as NodeBackend, [axis] = tf.util.parseAxisParam(given, x.shape);
    const { values } = backend.tensorMap.get(indices.dataId) as Entry;
    if (values) checkIndices(values as Int32Array, x.shape[axis], "index");
    const batches = { name: "batch_dims", type: INT_ATTRIBUTE, value: batchDims };
    return tf.tidy(() =>
      backend.executeSingleOutput(tf.GatherV2, [batches], [x, indices, tf.scalar(axis, "int32")])
    );
  });
}
