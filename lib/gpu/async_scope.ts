/** `tf.tidy` for asynchronous code. It follows the async context, so work that runs meanwhile keeps its tensors. */
import { AsyncLocalStorage } from "node:async_hooks";
import { type Tensor, tf } from "./tf.ts";

const current = new AsyncLocalStorage<AsyncScope>();
let listening = false;

function listen(): void {
  const engine = tf.engine(), { trackTensor } = engine;
  engine.trackTensor = (tensor: Tensor, backend: tf.KernelBackend): void => {
    trackTensor.call(engine, tensor, backend);
    current.getStore()?.adopt(tensor);
  };
  listening = true;
}

/** Owns the tensors made inside `run`, but for variables and those given to `tf.keep`. */
export class AsyncScope implements Disposable {
  readonly #outer = current.getStore();
  #made: Tensor[] = [];
  #sweepAt = 1024;
  #ended = false;

  run<T>(work: () => T): T {
    if (!listening) listen();
    return current.run(this, work);
  }

  adopt(tensor: Tensor): void {
    if (this.#ended || this.#made.push(tensor) < this.#sweepAt) return;
    this.#made = this.#made.filter(({ isDisposed }) => !isDisposed);
    this.#sweepAt = 1024 + 2 * this.#made.length;
  }

  /** Hands the tensors inside `result` on to the caller. */
  release(result: unknown): void {
    const spared = new Set([result]);
    for (const value of spared) {
      if (typeof value !== "object" || !value || value instanceof tf.Tensor || ArrayBuffer.isView(value)) {
        continue;
      }
      const members = value instanceof Map || value instanceof Set ? value.values() : Object.values(value);
      for (const member of members) if (typeof member === "object") spared.add(member);
    }
    for (const tensor of this.#made) if (spared.has(tensor)) this.#outer?.adopt(tensor);
    this.#made = this.#made.filter((tensor) => !spared.has(tensor));
  }

  [Symbol.dispose](): void {
    this.#ended = true;
    tf.dispose(this.#made.splice(0).filter((tensor) => !tensor.kept && !(tensor instanceof tf.Variable)));
  }
}
