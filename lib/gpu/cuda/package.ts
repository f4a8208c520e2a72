/**
 * Loads tfjs-node-gpu from its folder. Node's own `require` would bring a second TensorFlow.js and its banner, so
 * the package's files get ours instead, and nothing global is patched.
 */
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import util from "node:util";
import { compileFunction } from "node:vm";
import type { HostValues } from "../constants.ts";
import { type Tensor, tf } from "../tf.ts";
import { ADDON } from "./installation.ts";

/** An attribute of a TensorFlow operation; `type` is a `TF_AttrType`. */
export interface Attribute {
  name: string;
  type: number;
  value: unknown;
}

/** A tensor that TensorFlow holds; `dtype` is a `TF_DataType`. */
export interface Handle {
  id: number;
  shape: number[];
  dtype: number;
}

/** The native addon. */
export interface Binding {
  executeOp(name: string, attributes: Attribute[], inputs: number[], outputs: number): Handle[];
  createTensor(shape: number[], dtype: number, values: HostValues): number;
  tensorDataSync(id: number): HostValues;
  deleteTensor(id: number): void;
  getNumOfTensors(): number;
}

/** The parts of the package's `NodeJSKernelBackend` that we use. */
export interface NodeBackend extends tf.KernelBackend {
  binding: Binding;
  isUsingGpuDevice: boolean;
  tensorMap: tf.DataStorage<Handle>;
  getInputTensorIds(tensors: tf.TensorInfo[]): number[];
  executeSingleOutput(name: string, attributes: Attribute[], inputs: tf.TensorInfo[]): Tensor;
  executeMultipleOutputs(
    name: string,
    attributes: Attribute[],
    inputs: tf.TensorInfo[],
    count: number,
  ): Tensor[];
}

const SUBSTITUTES: Record<string, unknown> = {
  "@tensorflow/tfjs": tf,
  "@tensorflow/tfjs-core": tf,
  "./proto/api_pb": {}, // only for TensorBoard and SavedModel
  "util": {
    ...util,
    isArray: Array.isArray,
    isNullOrUndefined: (x: unknown) => x === null || x === undefined,
  },
};

/** Registers the package's kernels, and makes its backend. */
export function loadPackage(folder: string): NodeBackend {
  const root = resolve(folder), native = createRequire(import.meta.url), modules = new Map<string, object>();
  const load = (path: string): object => {
    if (!modules.has(path)) {
      const require = (name: string): unknown =>
        SUBSTITUTES[name] ??
          (name.startsWith(".") ? load(join(dirname(path), name)) : native(`node:${name}`));
      const exports = {}, filename = `${path}.js`;
      modules.set(path, exports);
      compileFunction(Deno.readTextFileSync(filename), ["exports", "require"], { filename })(
        exports,
        require,
      );
    }
    return modules.get(path)!;
  };
  const binding = native(join(root, ADDON));
  const { NodeJSKernelBackend } = load(join(root, "dist", "nodejs_kernel_backend")) as {
    NodeJSKernelBackend: new (binding: Binding, packageName: string) => NodeBackend;
  };
  load(join(root, "dist", "register_all_kernels"));
  return new NodeJSKernelBackend(binding, "@tensorflow/tfjs-node-gpu");
}
