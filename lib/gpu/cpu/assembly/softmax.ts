import { at, exp, firstLanes, read, softCap, throughCap, total, write, zero } from "./lanes";

function largest(x: usize, count: i32): f32 {
  const first = v128.load32_splat(x);
  let top = first;
  for (let j = 0; j < count; j += 4) top = f32x4.pmax(top, firstLanes(read(x, j), count - j, first));
  return max(
    max(f32x4.extract_lane(top, 0), f32x4.extract_lane(top, 1)),
    max(f32x4.extract_lane(top, 2), f32x4.extract_lane(top, 3)),
  );
}

/** Σ exp(x − top), and the terms themselves in `out` unless that is null. */
function exponentials(x: usize, count: i32, top: f32, out: usize): f64 {
  let sum: f64 = 0;
  for (let j = 0; j < count;) {
    const end = min(j + 512, count);
    let block = zero();
    for (; j < end; j += 4) {
      const term = exp(f32x4.sub(read(x, j), f32x4.splat(top)));
      if (out) write(out, j, count, term);
      block = f32x4.add(block, firstLanes(term, count - j, zero()));
    }
    sum += total(block);
  }
  return sum;
}

/** out = scale · softmax(x) */
export function softmax(x: usize, count: i32, scale: f32, out: usize): void {
  const factor = f32x4.splat(<f32> (scale / exponentials(x, count, largest(x, count), out)));
  for (let j = 0; j < count; j += 4) write(out, j, count, f32x4.mul(read(out, j), factor));
}

export function crossEntropy(
  from: i32,
  to: i32,
  _: usize,
  logits: usize,
  targets: usize,
  width: i32,
  out: usize,
): void {
  for (let i = from; i < to; i++) {
    const row = at(logits, i * width), top = largest(row, width);
    const target = load<f32>(at(row, load<i32>(at(targets, i))));
    store<f32>(at(out, i), <f32> (Math.log(exponentials(row, width, top, 0)) + (<f64> top - target)));
  }
}

// deno-fmt-ignore
export function crossEntropyGradient(
  from: i32, to: i32, _: usize, logits: usize, targets: usize, dy: usize, width: i32, out: usize,
): void {
  for (let i = from; i < to; i++) {
    const weight = load<f32>(at(dy, i)), target = at(out, i * width + load<i32>(at(targets, i)));
    softmax(at(logits, i * width), width, weight, at(out, i * width));
    store<f32>(target, load<f32>(target) - weight);
  }
}

/** The kernel ChunkSoftmax of ../../ops/word_loss.ts. `others` may be null, or the logits themselves. */
// deno-fmt-ignore
export function chunkSoftmax(
  from: i32, to: i32, scratch: usize, logits: usize, targets: usize, first: i32, width: i32, cap: f32,
  logSums: usize, within: usize, others: usize,
): void {
  for (let i = from; i < to; i++) {
    if (cap) softCap(at(logits, i * width), width, cap, scratch);
    const row = cap ? scratch : at(logits, i * width);
    const out = others ? at(others, i * width) : 0, top = largest(row, width);
    const target = load<i32>(at(targets, i)) - first, inside = target >= 0 && target < width;
    const chosen: f32 = inside ? load<f32>(at(row, target)) : 0, sum = exponentials(row, width, top, out);
    store<f32>(at(logSums, i), <f32> (Math.log(sum) + top));
    store<f32>(at(within, i), inside ? <f32> (Math.log(sum) + (<f64> top - chosen)) : 0);
    const factor = f32x4.splat(<f32> (1 / sum));
    for (let j = 0; out && j < width; j += 4) write(out, j, width, f32x4.mul(read(out, j), factor));
    if (out && cap) throughCap(row, width, cap, out);
    if (out && inside) store<f32>(at(out, target), 0);
  }
}
