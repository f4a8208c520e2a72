import { Tape } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";

type Operation = Parameters<Tape["push"]>[0];

const MOVES: string[] = [
  tf.Reshape,
  tf.Slice,
  tf.Transpose,
  tf.ExpandDims,
  tf.Identity,
  tf.SplitV,
  tf.Concat,
];

/** It only moves values. Among our own operations those are the ones that pick rows, which save nothing. */
function moves({ kernelName, saved }: Operation): boolean {
  return MOVES.includes(kernelName) || kernelName === "Custom" && saved.length === 0;
}

/** Follows the operations that depend on some tensors. */
class Trace extends Tape {
  readonly depths = new Map<number, number>();
  multiplications = 0;
  additions = 0;

  override push(operation: Operation): void {
    const { kernelName, inputs, outputs } = operation;
    const before = Math.min(
      ...Object.values(inputs).map((input) => this.depths.get(input?.id ?? -1) ?? Infinity),
    );
    if (before < Infinity) {
      for (const { id } of outputs) this.depths.set(id, before + +!moves(operation));
      const { size, shape } = outputs[0];
      if (kernelName === tf.Add) this.additions += size;
      if (kernelName === tf.Multiply) this.multiplications += size;
      if (kernelName === tf.BatchMatMul) this.multiplications += inputs.a!.size * shape.at(-1)!;
    }
    super.push(operation);
  }
}

/**
 * The arithmetic operations on the shortest path from `sources` to the result of `compute`. Also the element-wise
 * additions that depend on them, and the multiplications in stock products.
 */
export function trace(
  sources: readonly Tensor[],
  compute: () => Tensor,
): { depth: number; multiplications: number; additions: number } {
  using tape = new Trace();
  for (const source of sources) {
    tape.watch(source, () => {});
    tape.depths.set(source.id, 0);
  }
  const result = tape.record(compute), { multiplications, additions } = tape;
  result.dispose();
  return { depth: tape.depths.get(result.id) ?? NaN, multiplications, additions };
}
