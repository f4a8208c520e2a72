/** Runs TensorFlow's own operations, on types that TensorFlow.js lacks too. */
import { type Tensor, tf } from "../tf.ts";
import type { Attribute, NodeBackend } from "./package.ts";

/** The name in TensorFlow.js's registry, which the package's kernels expect. */
export const TENSORFLOW = "tensorflow";

/** Values of `TF_DataType`. */
export const FLOAT = 1,
  INT32 = 3,
  UINT8 = 4,
  INT8 = 6,
  INT64 = 9,
  BOOL = 10,
  BFLOAT16 = 14,
  HALF = 19,
  UINT32 = 22;

/** Values of `TF_AttrType`. */
export const INT_ATTRIBUTE = 1, FLOAT_ATTRIBUTE = 2, BOOL_ATTRIBUTE = 3, TYPE_ATTRIBUTE = 4;

/** Attributes that are flags, or `TF_DataType`s. */
export function attributesOf(values: Record<string, number | boolean>): Attribute[] {
  return Object.entries(values).map(([name, value]) => ({
    name,
    type: typeof value === "boolean" ? BOOL_ATTRIBUTE : TYPE_ATTRIBUTE,
    value,
  }));
}

/** Runs one operation. The types of its inputs are inferred; `attributes` gives any others, as in `{ DstT: FLOAT }`. */
export function execute(
  name: string,
  inputs: tf.TensorInfo[],
  attributes: Record<string, number | boolean> = {},
): Tensor {
  return (tf.backend() as NodeBackend).executeSingleOutput(name, attributesOf(attributes), inputs);
}

/** Converts to a `TF_DataType`. The result passes for int32 if TensorFlow.js has no such type: never read it. */
export function convert(x: tf.TensorInfo, type: number): Tensor {
  return execute("Cast", [x], { DstT: type });
}

/** The same bits, as another `TF_DataType`. */
export function reinterpret(x: tf.TensorInfo, type: number): Tensor {
  return execute("Bitcast", [x], { type });
}

/** Whole numbers, such as a shape. */
export function integers(...values: number[]): Tensor {
  return tf.tensor1d(values, "int32");
}

/** Rows of `x`, of any type. */
export function gatherRows(x: tf.TensorInfo, rows: Tensor): Tensor {
  return execute("GatherV2", [x, rows, tf.scalar(0, "int32")]);
}
