/** What is read from TensorFlow.js's engine beyond its public interface, besides the tape and the memory meter. */
import { type Tensor, tf } from "./tf.ts";

/** The id that the next tensor will get. Ids rise, so they tell which tensors are older than some moment. */
export function nextTensorId(): number {
  const id: unknown = Reflect.get(tf.engine().constructor, "nextTensorId");
  if (typeof id !== "number") {
    throw new Error("Cannot number tensors: use the pinned version of TensorFlow.js");
  }
  return id;
}

/** Tells `observe` of every kernel that runs, until the result is disposed. */
export function watchKernels(
  observe: (name: string, inputs: Record<string, Tensor | undefined>) => void,
): Disposable {
  const engine = tf.engine(), { runKernel } = engine;
  engine.runKernel = <Out extends Tensor | Tensor[]>(
    name: string,
    inputs: tf.NamedTensorMap,
    attrs?: tf.NamedAttrMap,
  ): Out => {
    observe(name, inputs);
    return runKernel.call(engine, name, inputs, attrs) as Out;
  };
  return { [Symbol.dispose]: () => void (engine.runKernel = runKernel) };
}
