/** What the webgpu backend says when it cannot go on. */
import { TunebookError } from "../../base/errors.ts";
import { mebibytes, OutOfMemoryError } from "../device.ts";

/** Refuses a tensor of more `bytes` than the adapter allows in some `place`. */
export function checkSize(shape: number[], bytes: number, allowed: number, place: string): void {
  if (bytes <= allowed) return;
  throw new OutOfMemoryError(
    `Cannot fit a tensor of [${shape}] (${mebibytes(bytes)}) in the webgpu backend, whose adapter allows ` +
      `${mebibytes(allowed)} in ${place}: use a smaller model or batch, or another backend`,
  );
}

/** The error for commands that failed on the device. */
export function deviceFailure(cause: GPUError): TunebookError {
  const said = cause.message.replace(/\s+/g, " ").trim().slice(0, 200);
  const isFull = cause instanceof GPUOutOfMemoryError || /not enough memory|out of memory/i.test(said);
  return new (isFull ? OutOfMemoryError : TunebookError)(
    `The webgpu backend failed and its recent results are void (${said}): ` +
      "if its memory ran out use a smaller model or batch, or else another backend",
    { cause },
  );
}
