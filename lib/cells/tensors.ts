/**
 * The TensorFlow.js that the library runs on, with its gradients registered.
 *
 * @module
 * @ignore
 */
import "../gpu/tf.ts";

export * from "@tensorflow/tfjs-core";
