/**
 * TensorFlow.js with its gradients. The core package registers none, and the all-in-one package warns at
 * install time; the layers package brings them quietly.
 */
import "@tensorflow/tfjs-layers";

export * as tf from "@tensorflow/tfjs-core";
export type { Tensor, Tensor1D, Tensor2D, Tensor3D } from "@tensorflow/tfjs-core";
