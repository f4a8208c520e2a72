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

  // The package's versions of these throw on int32, and its Exp would also dispose of its input.
  replace(tf.Exp, ({ x }) => tf.tidy(() => execute("Exp", [asFloat(x)])));
  const mean = tf.getKernel(tf.Mean, TENSORFLOW).kernelFunc;
  replace(
    tf.Mean,
    ({ x }, attrs: tf.NamedAttrMap) =>
      tf.tidy(() => mean({ inputs: { x: asFloat(x) }, attrs, backend: tf.backend() }) as Tensor),
  );
}

function asFloat(x: Tensor): Tensor {
  return x.dtype === "float32" ? x : tf.cast(x, "float32");
}
