/**
 * TensorFlow.js with its gradients. The core package registers none, and the all-in-one package warns at
 * install time; the layers package brings them quietly.
 */
import "@tensorflow/tfjs-layers";
import type { Rank, Tensor as CoreTensor } from "@tensorflow/tfjs-core";

export * as tf from "@tensorflow/tfjs-core";

/** @internal */
export type Tensor<R extends Rank = Rank> = CoreTensor<R>;
export type { Tensor1D, Tensor2D, Tensor3D } from "@tensorflow/tfjs-core";
