/** Layers that a checkpoint holds in one tensor, as GPT-2 holds query, key and value. */
import { sum } from "../base/statistics.ts";

/** One of the `of` layers that share a tensor's outputs. */
export interface Part {
  index: number;
  of: number;
  /** The outputs of each, where they differ. */
  sizes?: number[];
  /** How many times the layers take turns: in GPT-NeoX, once for each head. By default once. */
  turns?: number;
}

/** The outputs of the whole tensor, given those of a part. */
export function fusedOutputs(part: Part | undefined, outputs: number): number {
  return part?.sizes ? sum(part.sizes) : outputs * (part?.of ?? 1);
}

/**
 * Where a part of `length` items lies in the whole tensor, as runs of items: from `own` in the part, from `fused` in
 * the whole. Items may be rows, values or bytes.
 */
export function runsOf(part: Part | undefined, length: number): Record<"own" | "fused" | "length", number>[] {
  const { index = 0, of = 1, sizes = new Array<number>(of).fill(1), turns = 1 } = part ?? {},
    run = length / turns;
  const [before, all] = [sizes.slice(0, index), sizes].map((some) => run * sum(some) / sizes[index]);
  return Array.from(
    { length: turns },
    (_, turn) => ({ own: turn * run, fused: turn * all + before, length: run }),
  );
}

/** Fills `own` from the whole tensor's items, and returns it. */
export function takePart<Items extends Float32Array | Uint8Array>(
  part: Part | undefined,
  whole: Items,
  own: Items,
): Items {
  for (const run of runsOf(part, own.length)) {
    own.set(whole.subarray(run.fused, run.fused + run.length), run.own);
  }
  return own;
}

/** Puts a part's values in their place in the whole tensor. */
export function placePart(part: Part | undefined, whole: Float32Array, own: Float32Array): void {
  for (const run of runsOf(part, own.length)) {
    whole.set(own.subarray(run.own, run.own + run.length), run.fused);
  }
}
