/** The kernels that the package lacks, gets wrong, or runs through the host. */
import { implement } from "../kernel.ts";
import { AddNoise } from "../noise.ts";
import { AddRows } from "../ops/rows.ts";
import { type Tensor, tf } from "../tf.ts";
import { convert, execute, INT64, TENSORFLOW } from "./execute.ts";
import { addNoise } from "./noise.ts";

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

/** Call it after the package has registered its own. */
export function registerKernels(): void {
  implement(TENSORFLOW, AddNoise, addNoise);

  // The portable version makes a second table, of zeros, to add a few rows.
  implement(TENSORFLOW, AddRows, ({ base, values }, { rows, count, scale }) =>
    tf.tidy(() => {
      const indices = tf.tensor2d(rows, [rows.length, 1], "int32");
      const table = base ?? tf.fill([count, values.shape[1]!], 0);
      return execute("TensorScatterAdd", [table, indices, scale === 1 ? values : tf.mul(values, scale)]);
    }));

  replace(tf.Reshape, ({ x }, { shape }: tf.ReshapeAttrs) => {
    const inferred = tf.util.inferFromImplicitShape(shape, x.size);
    tf.backend().incRef(x.dataId);
    return { dataId: x.dataId, shape: inferred, dtype: x.dtype };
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
  const gather = packageKernel(tf.GatherV2);
  replace(
    tf.GatherV2,
    (inputs, attrs: tf.GatherV2Attrs) =>
      gather(inputs, { ...attrs, axis: tf.util.parseAxisParam(attrs.axis ?? 0, inputs.x.shape)[0] }),
  );
}
