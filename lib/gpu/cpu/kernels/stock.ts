/** Faster versions of TensorFlow.js's own kernels, for the shapes that training meets. */
import { sum } from "../../../base/statistics.ts";
import { type Tensor, tf } from "../../tf.ts";
import { SIMD, type SimdBackend } from "../backend.ts";

/** Elements in one task of a cheap element-wise kernel. A multiple of the vector width. */
export const ELEMENTS: number = 2 ** 16;

/**
 * Puts `fast` before a stock kernel, which still runs when `fast` returns nothing and when an input is empty or
 * is not float32. The inputs named in `indices` may be of any type.
 */
export function replaceStock<Attrs>(
  kernelName: string,
  fast: (inputs: Record<string, Tensor>, attrs: Attrs, cpu: SimdBackend) => tf.TensorInfo | undefined,
  indices: string[] = [],
): void {
  const stock = tf.getKernel(kernelName, SIMD).kernelFunc;
  tf.unregisterKernel(kernelName, SIMD);
  tf.registerKernel({
    kernelName,
    backendName: SIMD,
    kernelFunc: (call) => {
      const inputs = call.inputs as Record<string, Tensor>;
      for (const name in inputs) {
        const input = inputs[name];
        if (input && (input.size === 0 || input.dtype !== "float32" && !indices.includes(name))) {
          return stock(call);
        }
      }
      return fast(inputs, call.attrs as Attrs, call.backend as SimdBackend) ?? stock(call);
    },
  });
}

const sizeOf = (shape: number[]): number => tf.util.sizeFromShape(shape);

/** Reads `shape` as a broadcast to `full` seen as [rows, width], cut at `axis`: its row step and column step. */
function broadcastSteps(shape: number[], full: number[], axis: number): [number, number] | undefined {
  const aligned = [...new Array(full.length - shape.length).fill(1), ...shape];
  const rows = sizeOf(aligned.slice(0, axis)), width = sizeOf(aligned.slice(axis));
  if (rows > 1 && rows !== sizeOf(full.slice(0, axis))) return undefined;
  if (width > 1 && width !== sizeOf(full.slice(axis))) return undefined;
  return [rows > 1 ? width : 0, width > 1 ? 1 : 0];
}

function binary(operation: number, a: Tensor, b: Tensor, cpu: SimdBackend): tf.TensorInfo | undefined {
  const shape = tf.broadcast_util.assertAndGetBroadcastShape(a.shape, b.shape);
  for (let axis = 0; axis <= shape.length; axis++) {
    const left = broadcastSteps(a.shape, shape, axis), right = broadcastSteps(b.shape, shape, axis);
    if (!left || !right) continue;
    const out = cpu.empty(shape), width = sizeOf(shape.slice(axis));
    cpu.pool.run(
      "binary",
      sizeOf(shape),
      ELEMENTS,
      operation,
      width,
      cpu.at(a),
      ...left,
      cpu.at(b),
      ...right,
      cpu.at(out),
    );
    return out;
  }
  return undefined;
}

function strided(
  cpu: SimdBackend,
  address: number,
  shape: number[],
  steps: number[],
): tf.TensorInfo | undefined {
  if (shape.length > 4) return undefined;
  const out = cpu.empty(shape), lead = new Array(4 - shape.length).fill(1);
  cpu.pool.call("copyStrided", address, ...lead, ...shape, ...lead, ...steps, cpu.at(out));
  return out;
}

const stepsOf = ({ shape }: Tensor): number[] => shape.map((_, axis) => sizeOf(shape.slice(axis + 1)));

/** Registers the replacements, except the products. */
export function registerStockKernels(): void {
  [tf.Add, tf.Sub, tf.Multiply, tf.RealDiv].forEach((name, operation) =>
    replaceStock(name, ({ a, b }, _, cpu) => binary(operation, a, b, cpu))
  );
  replaceStock(tf.Square, ({ x }, _, cpu) => binary(2, x, x, cpu));

  replaceStock<tf.SumAttrs>(tf.Sum, ({ x }, { axis, keepDims }, cpu) => {
    const axes = tf.util.parseAxisParam(axis, x.shape).toSorted((a, b) => a - b);
    const first = axes[0], end = first + axes.length;
    if (axes.at(-1) !== end - 1) return undefined;
    const count = sizeOf(x.shape.slice(first, end)), inner = sizeOf(x.shape.slice(end));
    const out = cpu.empty(x.shape.toSpliced(first, axes.length, ...(keepDims ? axes.map(() => 1) : [])));
    const grain = Math.ceil(ELEMENTS / (count * inner));
    cpu.pool.run("sumAxis", x.size / (count * inner), grain, cpu.at(x), count, inner, cpu.at(out));
    return out;
  });

  replaceStock<tf.TransposeAttrs>(tf.Transpose, ({ x }, { perm }, cpu) => {
    const steps = stepsOf(x);
    return strided(cpu, cpu.at(x), perm.map((axis) => x.shape[axis]), perm.map((axis) => steps[axis]));
  });

  replaceStock<tf.SliceAttrs>(tf.Slice, ({ x }, attrs, cpu) => {
    const [begin, shape] = tf.slice_util.parseSliceParams(x, attrs.begin, attrs.size), steps = stepsOf(x);
    tf.slice_util.assertParamsValid(x, begin, shape);
    return strided(
      cpu,
      cpu.at(x) + 4 * sum(begin, (at, axis) => at * steps[axis]),
      shape,
      steps,
    );
  });

  replaceStock<tf.FillAttrs>(tf.Fill, (_, { shape, value, dtype }, cpu) => {
    if (typeof value !== "number" || (dtype ?? "float32") !== "float32") return undefined;
    const out = cpu.empty(shape);
    cpu.floats(out).fill(value);
    return out;
  });
  // The stock kernel only relabels integers and booleans, whose bits our kernels would then read as floats.
  replaceStock<tf.CastAttrs>(tf.Cast, ({ x }, { dtype }, cpu) => {
    if (dtype !== "float32" || (x.dtype !== "int32" && x.dtype !== "bool")) return undefined;
    return cpu.makeTensorInfo(x.shape, dtype, cpu.data.get(x.dataId).values);
  }, ["x"]);
  replaceStock(tf.ZerosLike, ({ x }, _, cpu) => cpu.zeros(x.shape));

  // The gradient of `tf.gather`. The stock kernel makes one masked copy of its input for each row of the table.
  replaceStock<tf.UnsortedSegmentSumAttrs>(
    tf.UnsortedSegmentSum,
    ({ x, segmentIds }, { numSegments }, cpu) => {
      if (segmentIds.rank !== 1 || segmentIds.size !== x.shape[0]) return undefined;
      const rows = Int32Array.from(
        cpu.readSync(segmentIds.dataId) as Int32Array,
        (row) => row < numSegments ? row : -1,
      );
      const out = cpu.zeros([numSegments, ...x.shape.slice(1)]);
      cpu.withIndices(
        [rows],
        (at) => cpu.pool.call("addRows", cpu.at(x), at, rows.length, x.size / rows.length, 1, cpu.at(out)),
      );
      return out;
    },
    ["segmentIds"],
  );
}
