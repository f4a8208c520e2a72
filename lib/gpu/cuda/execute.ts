/** Runs TensorFlow's own operations, on types that TensorFlow.js lacks too. */
import { type Tensor, tf } from "../tf.ts";
import type { Attribute, NodeBackend } from "./package.ts";

/** The name in TensorFlow.js's registry, which the package's kernels expect. */
export const TENSORFLOW = "tensorflow";

/** Values of `TF_DataType`. */
export const FLOAT = 1, INT32 = 3, INT64 = 9, UINT32 = 22;

const TYPE_ATTRIBUTE = 4;

/** Runs one operation. The types of its inputs are inferred; `types` gives any others, as in `{ DstT: FLOAT }`. */
export function execute(name: string, inputs: tf.TensorInfo[], types: Record<string, number> = {}): Tensor {
  const attributes = Object.entries(types).map(([name, value]) => ({ name, type: TYPE_ATTRIBUTE, value }));
  return (tf.backend() as NodeBackend).executeSingleOutput(name, attributes, inputs);
}

/** Converts to a `TF_DataType`. The result passes for int32 if TensorFlow.js has no such type: never read it. */
export function convert(x: tf.TensorInfo, type: number): Tensor {
  return execute("Cast", [x], { DstT: type });
}

/**
 * Lets tensors of different shapes share one entry of the backend, as they do on other backends. The package gives
 * each reshape its own, and the same bytes would be counted as live twice.
 */
export function shareReshapedTensors(backend: NodeBackend): void {
  const { binding } = backend;
  backend.executeSingleOutput = (name, attributes, inputs) =>
    backend.executeMultipleOutputs(name, attributes, inputs, 1)[0];

  backend.executeMultipleOutputs = (name, attributes: Attribute[], inputs, count) => {
    const temporary: number[] = [];
    try {
      const ids = backend.getInputTensorIds(inputs).map((id, i) => {
        const { dataId, shape } = inputs[i];
        if (!dataId || tf.util.arraysEqual(shape, backend.tensorMap.get(dataId).shape)) return id;
        temporary.push(binding.createTensor([shape.length], INT32, Int32Array.from(shape)));
        temporary.push(binding.executeOp("Reshape", [], [id, temporary.at(-1)!], 1)[0].id); // copies nothing
        return temporary.at(-1)!;
      });
      return binding.executeOp(name, attributes, ids, count).map((handle) => {
        const foreign = handle.dtype === UINT32 || handle.dtype === INT64;
        return backend.createOutputTensor(foreign ? { ...handle, dtype: INT32 } : handle);
      });
    } finally {
      for (const id of temporary) binding.deleteTensor(id);
    }
  };
}
