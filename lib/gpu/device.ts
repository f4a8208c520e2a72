/** What a started backend says about itself. */
export interface Device {
  /** The name that users choose it by. */
  name: BackendName;
  /** Its name in TensorFlow.js's registry. */
  registeredAs: string;
  /** Whether a hardware GPU does the arithmetic. */
  gpu: boolean;
  /** What it runs on, in words. */
  description: string;
  /** Throws if `bytes` more cannot be held, where the backend knows its limit. */
  checkRoom?(what: string, bytes: number): void;
}

/** In the order that the automatic choice tries them. */
export const BACKEND_NAMES: readonly BackendName[] = ["cuda", "webgpu", "cpu"];

/** Where tensors live and kernels run. */
export type BackendName = "cuda" | "webgpu" | "cpu";

/**
 * Registers a backend with TensorFlow.js, once. If it cannot, it throws a `TunebookError` that says why and what
 * to do. With `needsGpu`, as in the automatic choice, it also throws when only a CPU stands behind it.
 */
export type StartBackend = (options: { needsGpu: boolean }) => Promise<Device>;
