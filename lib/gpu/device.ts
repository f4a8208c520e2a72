import { TunebookError } from "../base/errors.ts";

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
  /** Why it runs more slowly than it could, and what to do about that. */
  warning?: string;
  /** Why "auto" took it, if it did. */
  reason?: string;
  /** The bytes of tensors that it can still hold, where the backend knows its limit. */
  freeBytes?(): number;
  /** Throws if `bytes` more cannot be held, where the backend knows its limit. */
  checkRoom?(what: string, bytes: number): void;
}

/** In the order that the automatic choice tries them. */
export const BACKEND_NAMES: readonly BackendName[] = ["cuda", "webgpu", "cpu"];

/** Where tensors live and kernels run. */
export type BackendName = "cuda" | "webgpu" | "cpu";

/** Registers a backend with TensorFlow.js, once. If it cannot, it throws a `TunebookError` that says why and what to do. */
export type StartBackend = () => Promise<Device>;

/** What is known of a backend before it starts. */
export interface Starter {
  start: StartBackend;
  /** Text that tells its hardware GPU from others, or nothing if it has none. It loads nothing heavy. */
  findGpu?(): Promise<string | undefined>;
  /** The cause and the fix, for an error of its first operations that it knows. */
  explain?(message: string): string | undefined;
}

/** A size as errors give it. */
export function mebibytes(bytes: number): string {
  return `${Math.ceil(bytes / 2 ** 20).toLocaleString("en")} MiB`;
}

/** Work does not fit the backend's memory. */
export class OutOfMemoryError extends TunebookError {}

/** The error for work that is known not to fit. */
export function outOfMemory(
  what: string,
  bytes: number,
  freeBytes: number,
  fix = "use a smaller model or batch, gradientCheckpointing, or a method that keeps less (lora, mezo)",
): TunebookError {
  return new OutOfMemoryError(
    `Cannot fit ${what} (${mebibytes(bytes)}) in the ${mebibytes(freeBytes)} that are free: ${fix}`,
  );
}
